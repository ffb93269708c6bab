"""Exponential tilting: the density π(x) exp(θ·x) / M(θ), with M the moment generating function."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_ndtr, logit, ndtri_exp

from lowerprev import labels
from lowerprev.errors import InputError
from lowerprev.families import Family, GaussianCopula, Independent, Normal, from_scipy
from lowerprev.families.base import LARGEST_SCORE
from lowerprev.families.binomial import Binomial
from lowerprev.families.by_name import by_input
from lowerprev.families.gamma import Gamma
from lowerprev.families.lognormal import Lognormal
from lowerprev.families.normal import NormalBase
from lowerprev.precise.distribution import as_precise
from lowerprev.validation import finite_array, number_in
from lowerprev.weights import log_sum

_NODES = 4096


def tilted(distribution: Any, theta: ArrayLike) -> Family:
    """The distribution with density proportional to π(x) exp(θ·x), to use as a proposal.

    Parameters
    ----------
    distribution
        A normal, truncated or half normal, gamma, exponential, chi-squared, inverse Gaussian,
        Poisson, Skellam, binomial, geometric or negative binomial distribution, or an `Independent`
        of them. N(μ, σ²) becomes N(μ + θσ², σ²).
    theta
        A number, or one for each coordinate, in order or by name. A coordinate with θ = 0 may have
        any distribution.

    Returns
    -------
    Family
        The tilted distribution.

    Examples
    --------
    >>> from scipy import stats
    >>> from lowerprev import precise
    >>> float(precise.tilted(stats.norm(0, 2), 1).ppf(0.5))
    4.0
    """
    family, named = as_precise("The distribution", distribution), labels.entries(theta)
    arranged = by_input("theta", named, family, labels.entries) if named else None
    given = finite_array("theta", arranged.inputs if arranged else theta)
    if given.shape not in ((), (family.width,)):
        raise InputError(f"theta must be 1 or {family.width} numbers, not shape {given.shape}.")
    thetas = np.broadcast_to(given, family.width)
    if not thetas.any():
        return family
    if isinstance(family, Independent) and not isinstance(family, GaussianCopula):
        parts = [tilted(part, thetas[rows]) for part, rows, _ in family.parts]
        stated = family.stated | dict(zip(family.inputs, parts, strict=True))
        return Independent(**stated) if family.named else Independent(*stated.values())
    return _tilted_scalar(family, float(thetas[0]))


def best_tilt(distribution: Any, threshold: float) -> float:
    """The θ for which `tilted(distribution, θ)` estimates a tail probability with least variance.

    It minimises M(θ) ∫ π(x) exp(−θx) dx over the tail: X > threshold, or X ≤ threshold if that
    is the rarer side, in which case θ is negative.

    Parameters
    ----------
    distribution
        A scalar distribution that `tilted` accepts.
    threshold
        Where the tail begins.

    Returns
    -------
    float
        The tilt θ.

    Examples
    --------
    >>> from scipy import stats
    >>> from lowerprev import precise
    >>> round(precise.best_tilt(stats.norm(), 4), 1)
    4.1
    """
    from scipy.optimize import minimize_scalar

    family, at = (
        as_precise("The distribution", distribution),
        number_in("threshold", threshold, -np.inf),
    )
    if family.dim is not None:
        raise InputError("best_tilt takes a scalar distribution. Choose θ for each input in turn.")
    t = family.space.centre
    at = math.floor(at) if family.discrete else at
    score = family.scores(family.state(np.array([at], dtype=float)), t)[1].item()
    if not abs(score) < LARGEST_SCORE:
        raise InputError(f"{family!r} has no probability to speak of beyond {threshold:g}.")
    side = 1 if score >= 0 else -1
    # Equally likely points of the tail.
    z = -side * ndtri_exp(log_ndtr(-abs(score)) + np.log((np.arange(_NODES) + 0.5) / _NODES))
    state = family.draw(z[None], t)
    x, log_density = family.points(state), family.log_density(state, t)

    def log_moment(size: float) -> float:
        proposal = _tilted_scalar(family, side * size)
        log_q = proposal.log_density(proposal.state(x), proposal.space.centre)
        return float(log_sum(log_density - log_q))

    most = (1 - 1e-9) * _tilts(family)[1] if side > 0 else math.inf
    if isinstance(family, Binomial):
        # A tail of one value would draw the chance to 0 or 1, and the other values' weights to ∞.
        p = family.space.values(t)
        most = max(4 + math.log(p.get("n", 1)) - side * float(logit(p["p"])), 1)
    # The moment is convex in θ: double θ until it stops falling.
    size = min(1 / (np.ptp(family.points(family.draw(np.array([[-3.0, 3.0]]), t))) or 1), most)
    while size < most and log_moment(min(2 * size, most)) < log_moment(size) - 1e-3:
        size *= 2
    size = min(2 * size, most)
    best = minimize_scalar(lambda share: log_moment(share * size), bounds=(0, 1), method="bounded")
    return float(side * best.x * size)


def _tilted_scalar(family: Family, theta: float) -> Family:
    tilt, limit = _tilts(family)
    if theta >= limit:
        raise InputError(f"{family!r} has no tilt of {theta:g}: keep it below {limit:g}.")
    return tilt(theta)


def _tilts(family: Family) -> tuple[Callable[[float], Family], float]:
    """The tilted distribution as a function of θ, and the θ at which M(θ) ceases to exist."""
    from scipy import stats

    p = family.space.values(family.space.centre)
    dist: Any = getattr(family, "dist", None)
    # A user's subclass may carry the name of a distribution that it is not.
    name = getattr(dist, "name", None) or ""
    name = name if type(dist) is type(getattr(stats, name, None)) else ""

    def but(kind: Any = dist, **changed: Any) -> Family:
        return from_scipy(kind, **(p | changed))

    if isinstance(family, NormalBase) and not isinstance(family, Lognormal):
        mu, sigma = (p[name] for name in family.names)
        return lambda th: Normal(mu + th * sigma**2, sigma), math.inf
    if isinstance(family, Gamma):
        a, scale = family.shape_and_scale(p)
        p = {"a": a, "loc": p["loc"]}
        return lambda th: but(stats.gamma, scale=scale / (1 - th * scale)), float(1 / scale)
    if isinstance(family, Binomial):
        return lambda th: but(stats.binom, n=p.get("n", 1), p=expit(logit(p["p"]) + th)), math.inf
    if name == "poisson":
        return lambda th: but(mu=p["mu"] * np.exp(th)), math.inf
    if name == "skellam":
        return lambda th: but(mu1=p["mu1"] * np.exp(th), mu2=p["mu2"] * np.exp(-th)), math.inf
    if name in ("geom", "nbinom"):
        limit = -math.log1p(-p["p"]) if p["p"] < 1 else math.inf
        return lambda th: but(p=-np.expm1(th - limit)), limit
    if name in ("invgauss", "wald"):
        limit = float(1 / (2 * p["scale"] * p.get("mu", 1) ** 2))
        return lambda th: but(stats.invgauss, mu=p.get("mu", 1) / np.sqrt(1 - th / limit)), limit
    if name in ("truncnorm", "halfnorm"):
        low, high, s = p.get("a", 0), p.get("b", np.inf), p["scale"]
        return (
            lambda th: but(
                stats.truncnorm, a=low - th * s, b=high - th * s, loc=p["loc"] + th * s**2
            ),
            math.inf,
        )
    raise InputError(
        f"{family!r} has no tilt in closed form here. Choose a proposal yourself, or let "
        "upper_prevision(Event(g), distribution) find one."
    )
