"""The base of all families, and the protocol for a user's own.

Inside the library a sample is a fixed function of standard normal *noise* z, (..., d, n). What it
becomes is a *state* of the same shape: the points themselves, or a form of them that does not
underflow, such as their logarithms. Densities are always those of the points.
"""

import inspect
from abc import ABCMeta
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from lowerprev.arrays import Array, Index
from lowerprev.caveats import Caveat
from lowerprev.errors import InputError
from lowerprev.families.checks import check_own, explain_keywords
from lowerprev.sets import Coordinate, ParameterSet
from lowerprev.sets.space import Parameter, Space
from lowerprev.validation import finite_array

Given = ArrayLike | ParameterSet | Coordinate
Named = dict[str, Any]
"""A member as a user would state it: numbers, vectors and names, by the parameters' names."""

# Beyond this score the normal tail underflows.
LARGEST_SCORE = 37.0
# No point is drawn beyond this probability, where a cdf rounds to 1. A score of 37 there would
# credit a widened proposal with a huge density that it does not have, and the weights would vanish.
LARGEST_UNIFORM = 1 - np.finfo(float).epsneg
# Stands in for log 0 where an infinity would turn a matrix product into NaN.
LOG_ZERO = -1e30
_CHECKED_MEMBERS = 32
# Central differences of a log density are good to about eight digits at this share of a range.
_DIFFERENCE_STEP = 1e-6


Draws = Callable[[Index, Array], Array]
"""From the numbers of M samples and a member for each, (M, k), to their states (M, d, n)."""


class Leaf(NamedTuple):
    """An independent part of a family, with its rows of the state and its coordinates of t."""

    family: "Family"
    rows: slice
    coordinates: Index

    def within(self, outer: "Leaf") -> "Leaf":
        """This part of `outer`'s family, with the rows and coordinates of the whole."""
        first = outer.rows.start
        rows = slice(first + self.rows.start, first + self.rows.stop)
        return Leaf(self.family, rows, outer.coordinates[self.coordinates])


class _Checked(ABCMeta):
    """Checks a family after its own `__init__`, which may set attributes that its methods need."""

    def __call__(cls, /, *arguments: Any, **keywords: Any) -> Any:
        try:
            family = super().__call__(*arguments, **keywords)
        except TypeError as error:
            explain_keywords(error, cls, keywords)
            raise
        check_own(family)
        return family

    @property
    def __signature__(cls) -> inspect.Signature:
        own = inspect.signature(cls.__init__)  # type: ignore[misc]
        return own.replace(parameters=list(own.parameters.values())[1:])


class Family(metaclass=_Checked):
    """A set of distributions. Subclass it to bring your own.

    A subclass defines `logpdf` and `ppf`, and optionally `cdf` and `support`. Each receives the
    parameters by name, as arrays that broadcast against its first argument (against `x[..., 0]` if
    `dim` is set). A vector parameter has its own axis last. When the family is built, these methods
    are checked against each other.

    Parameters
    ----------
    **parameters
        Each is a number, a vector or a set.

    Attributes
    ----------
    dim : int or None
        The number of coordinates of a point; None for a scalar family.
    normalised : bool
        Set it to False if `logpdf` lacks a constant that depends on the parameters. Only
        self-normalised weights and the methods without weights then apply.
    discrete : bool
        Set it to True if the points are integers and `logpdf` is a log mass.

    Examples
    --------
    >>> import numpy as np
    >>> import lowerprev as lp
    >>> class Decay(lp.Family):
    ...     def logpdf(self, x, rate):
    ...         return np.where(x >= 0, np.log(rate) - rate * x, -np.inf)
    ...
    ...     def ppf(self, u, rate):
    ...         return -np.log1p(-u) / rate
    >>> round(lp.lower_prevision(lambda x: x, Decay(rate=lp.Interval(1, 2)), rng=1).value, 2)
    0.5
    """

    dim: int | None = None
    normalised: bool = True
    discrete: bool = False

    def __init__(self, **parameters: Given) -> None:
        self.space = Space({name: _parameter(name, value) for name, value in parameters.items()})
        for name in ("logpdf", "ppf"):
            signature = inspect.signature(getattr(self, name))
            try:
                signature.bind(None, **parameters)
            except TypeError as error:
                raise InputError(
                    f"{type(self).__name__}.{name}{signature} cannot take the parameters "
                    f"{list(parameters)}: {error}. Use the same names in both."
                ) from None

    def logpdf(self, x: Array, /, **parameters: Any) -> ArrayLike:
        """The log density at `x`, −inf outside the support. The reweighting methods need it."""
        if type(self).log_density is Family.log_density:
            raise InputError(
                f"{type(self).__name__} defines no logpdf, so its points cannot be weighted. "
                "Define logpdf, or use method='transform' or 'two_level'."
            )
        points, shape = self._rows(x)
        with np.errstate(all="ignore"):
            logs = self.log_density(self.state(points), self._one_member(parameters))
        return np.where(logs > LOG_ZERO / 2, logs, -np.inf).reshape(shape)[()]

    def ppf(self, u: Array, /, **parameters: Any) -> ArrayLike:
        """Points with the member's distribution from uniform `u`, which has the points' shape."""
        if type(self).draw is Family.draw:
            raise InputError(
                f"{type(self).__name__} defines no ppf, so it cannot be sampled. Define ppf, or "
                "use SelfNormalised(proposal=...) with a distribution that can."
            )
        z = self._as_state(ndtri(self._rows(u)[0]))
        return self.points(self.draw(z, self._one_member(parameters))).reshape(np.shape(u))[()]

    def cdf(self, x: Array, /, **parameters: Any) -> ArrayLike:
        """The inverse of `ppf`. With it, proposals can be inflated and tilted to rare events."""
        if type(self).scores is Family.scores or self.dim:
            remedy = "Ask each of its inputs." if self.dim else "Define it as the inverse of ppf."
            raise InputError(f"{type(self).__name__} has no cdf. {remedy}")
        (points, shape), t = self._rows(x), self._one_member(parameters)
        low, high = self.ends(t)
        with np.errstate(all="ignore"):
            below = ndtr(self.scores(self.state(points), t)[1][0])
        return np.where(points <= low, 0, np.where(points >= high, 1, below)).reshape(shape)[()]

    def support(self, /, **parameters: Any) -> tuple[ArrayLike, ArrayLike]:
        """The ends of a scalar family's support. Define it if they depend on the parameters."""
        return -np.inf, np.inf

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._listed()})"

    # What follows is the library's side of a family. Users neither call nor override it.

    @property
    def width(self) -> int:
        """The rows d of the noise and of the state."""
        return self.dim or 1

    @property
    def leaves(self) -> list[Leaf]:
        """The parts whose log densities add up to the family's."""
        return [Leaf(self, slice(0, self.width), np.arange(self.space.size))]

    @property
    def sampleable(self) -> bool:
        """Whether `draw` is available."""
        return type(self).draw is not Family.draw or type(self).ppf is not Family.ppf

    @property
    def has_density(self) -> bool:
        """Whether `log_density` is available."""
        cls = type(self)
        return cls.logpdf is not Family.logpdf or cls.log_density is not Family.log_density

    @property
    def invertible(self) -> bool:
        """Whether `scores` is available."""
        return type(self).cdf is not Family.cdf

    @property
    def rounds_upper_tail(self) -> bool:
        """Whether points come from probabilities near 1, which have only 16 digits."""
        return type(self).draw is Family.draw

    @property
    def smooth(self) -> bool:
        """Whether the log density of a point is continuous in t."""
        return not self.support_moves

    @cached_property
    def support_moves(self) -> bool:
        """Whether the members differ in their supports."""
        return any((end != end[0]).any() for end in self.ends(self.checked_members()))

    def parameters_at(self, t: Array) -> Named:
        """The member t, (k,), as a result gives it."""
        return self.space.named(t)

    def assumptions(self, name: str) -> Iterator[str]:
        """What a result should say of a scalar input with this `name`."""
        yield from ()

    def doubts(self, name: str) -> Iterator[Caveat]:
        """The warnings that it should give of one."""
        yield from ()

    def checked_members(self) -> Array:
        """The members on which properties of the whole family are checked."""
        return self.space.design(_CHECKED_MEMBERS)

    def draw(self, z: Array, t: Array) -> Array:
        """The states of noise `z`, (..., d, n), under the members `t`, (..., k)."""
        u = np.clip(ndtr(z), np.finfo(float).tiny, LARGEST_UNIFORM)
        shape = np.broadcast_shapes(z.shape, (*t.shape[:-1], 1, 1))
        u = self._as_points(np.broadcast_to(u, shape))
        x = np.asarray(self.ppf(u, **self.arguments(t)), dtype=float)
        if x.shape != u.shape or not np.isfinite(x).all():
            raise InputError(
                f"{type(self).__name__}.ppf must return finite points in the shape of u. "
                "Check that it broadcasts, and that every parameter value in the set is valid."
            )
        return self._as_state(x)

    def draw_each(self, z: Array, t: Array) -> Array:
        """One sample of noise `z`, (1, d, n), with a member for each point in `t`, (n, k)."""
        return np.swapaxes(self.draw(z.T, t), 0, 2)

    def common_draws(self, z: Array) -> Draws:
        """`draw` from samples of noise (B, d, n) that many members will share.

        A subclass may do here, once, the work that is the same for all members.
        """
        return lambda samples, t: self.draw(z[samples], t)

    def points(self, state: Array) -> Array:
        """What the gamble sees of a state: (..., n), or (..., n, dim)."""
        return self._as_points(self.decode(state))

    def state(self, points: Array) -> Array:
        """The inverse of `points`. Points outside every support get a log density of −inf."""
        return self.encode(self._as_state(points))

    def decode(self, state: Array) -> Array:
        """The coordinates of the points, in the layout of the state."""
        return state

    def encode(self, x: Array) -> Array:
        """The inverse of `decode`."""
        return x

    def log_density(self, state: Array, t: Array) -> Array:
        """log p_t, (..., n), of the states (..., d, n) under the members (..., k)."""
        with np.errstate(all="ignore"):
            logs = np.asarray(self.logpdf(self.points(state), **self.arguments(t)), dtype=float)
        if logs.shape[-1:] != state.shape[-1:] or logs.ndim > max(state.ndim - 1, t.ndim):
            raise InputError(
                f"{type(self).__name__}.logpdf must return one value for each point, but gave "
                f"shape {logs.shape} for x of shape {self.points(state).shape}. With dim set, sum "
                "over the last axis only."
            )
        return logs

    def rough_log_density(self, state: Array, t: Array) -> Array:
        """The same for screening. It may trade half the digits for speed."""
        return self.log_density(state, t)

    def density_gradient(self, state: Array, t: Array, coefficients: Array) -> Array:
        """Σ_i c_i ∇ log p_t(x_i), (B, k), for states (B, d, n), members (B, k) and c, (B, n)."""
        gradient = np.zeros(t.shape)
        for j in np.flatnonzero(self.space.continuous).tolist():
            gradient[:, j] = differenced(self.log_density, state, self.space, t, j, coefficients)
        return gradient

    def scores(self, state: Array, t: Array) -> tuple[Array, Array]:
        """The least and greatest noise that `draw` maps to `state`: equal unless discrete."""
        x, arguments = self.points(state), self.arguments(t)

        def score(at: Array) -> Array:
            below = np.asarray(self.cdf(at, **arguments), dtype=float)
            return self._as_state(to_score(np.minimum(below, LARGEST_UNIFORM)))

        high = score(x)
        return (score(x - 1) if self.discrete else high), high

    def ends(self, t: Array) -> tuple[Array, Array]:
        """The ends of the supports of the members (..., k), each (..., d)."""
        low, high = self.support(**self.space.values(t))
        blank = np.zeros((*t.shape[:-1], self.width))
        return blank + np.asarray(low)[..., None], blank + np.asarray(high)[..., None]

    def arguments(self, t: Array) -> dict[str, Array]:
        """The parameters of the members (..., k), with an axis for the points."""
        return self.space.values(t[..., None, :])

    def require(self, name: str, low: float, high: float = np.inf, *, closed: bool = False) -> None:
        """Refuse a scalar parameter that leaves the range from `low` to `high`."""
        values = self.space.values(self.checked_members())[name]
        if np.ndim(self.space.values(self.space.centre)[name]):
            raise InputError(
                f"{name} must be a number or a set of numbers, not a vector. "
                "For a range write Interval(low, high)."
            )
        valid = (values >= low) & (values <= high) if closed else (values > low) & (values < high)
        if not valid.all():
            allowed = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
            raise InputError(
                f"{name} must lie in {allowed}, but it reaches {values[~valid][0]:g}. "
                "Keep its whole set inside that range."
            )

    def with_fixed(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """The parameters that a caller gave, and the family's own for those that are numbers."""
        if missing := [name for name in self.space.index if name not in parameters]:
            raise InputError(
                f"{self!r} has many members. Name one by keyword: {', '.join(missing)}."
            )
        return self.space.parameters | parameters

    def _one_member(self, parameters: dict[str, Any]) -> Array:
        given = self.with_fixed(parameters)
        fixed = {k: v for k, v in self.space.parameters.items() if isinstance(v, np.ndarray)}
        repeated = {name for name, value in fixed.items() if np.array_equal(given[name], value)}
        return self.space.member({k: v for k, v in given.items() if k not in repeated})

    def _rows(self, x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        """Points in any shape as (m,) or (m, dim), and the shape of one number for each."""
        x = np.asarray(x, dtype=float)
        if self.dim and x.shape[-1:] != (self.dim,):
            raise InputError(
                f"A point has {self.dim} coordinates, on the last axis; not {x.shape}."
            )
        return (x.reshape(-1, self.dim), x.shape[:-1]) if self.dim else (x.ravel(), x.shape)

    def _listed(self) -> str:
        return ", ".join(
            f"{name}={value.tolist() if isinstance(value, np.ndarray) else value!r}"
            for name, value in self.space.parameters.items()
        )

    def _as_points(self, x: Array) -> Array:
        return x[..., 0, :] if self.dim is None else np.swapaxes(x, -1, -2)

    def _as_state(self, x: Array) -> Array:
        return x[..., None, :] if self.dim is None else np.swapaxes(x, -1, -2)


def differenced(
    function: Callable[[Array, Array], Array],
    state: Array,
    space: Space,
    t: Array,
    j: int,
    coefficients: Array,
) -> Array:
    """Σ_i c_i ∂ function(x_i, t) / ∂t_j, (B,), with the shapes of `Family.density_gradient`."""
    # One-sided at the edge of the set, beyond which a density may not exist.
    pair = np.repeat(t[:, None], 2, axis=1)
    pair[..., j] += np.array([-1, 1]) * _DIFFERENCE_STEP * space.scale[j]
    pair[..., j] = np.clip(pair[..., j], space.low[j], space.high[j])
    values = np.broadcast_to(function(state[:, None], pair), (len(t), 2, state.shape[-1]))
    with np.errstate(invalid="ignore"):
        rise = np.where(values.min(axis=1) > LOG_ZERO, values[:, 1] - values[:, 0], 0)
    run = np.maximum(pair[:, 1, j] - pair[:, 0, j], np.finfo(float).tiny)
    return summed(rise, coefficients) / run


def summed(slopes: Array, coefficients: Array) -> Array:
    """Σ_i c_i slope_i, (B,), without the points that have no density and so no slope."""
    return np.asarray((np.where(np.isfinite(slopes), slopes, 0) * coefficients).sum(axis=-1))


def to_score(below: Array, above: Array | None = None) -> Array:
    """Φ⁻¹ of a probability; its complement `above` keeps the upper tail accurate."""
    if above is None:
        score = ndtri(below)
    else:
        score = np.where(below < 0.5, 1, -1) * ndtri(np.minimum(below, above))
    return np.asarray(np.clip(score, -LARGEST_SCORE, LARGEST_SCORE))


def stand_in(state: Array) -> Array:
    """`state` with 0 for NaN, the state of a point outside the support.

    A wide proposal draws such points. Their weight is 0, so the gamble may see any valid point.
    """
    return np.where(np.isnan(state), 0, state) if np.isnan(state.max(initial=0)) else state


def checked_limits(low: Any, high: Any) -> tuple[float, float]:
    """Two physical limits as numbers, which are infinite for None."""
    if isinstance(low, ParameterSet | Coordinate) or isinstance(high, ParameterSet | Coordinate):
        raise InputError("The limits low and high must be numbers. Only parameters may be sets.")
    given = [-np.inf if low is None else low, np.inf if high is None else high]
    ends = finite_array("The limits low and high", given, allow_infinite=True)
    if ends.shape != (2,):
        raise InputError("The limits low and high must be one number each.")
    least, most = ends.tolist()
    if not least < most:
        raise InputError(f"low must be below high, and they are {least:g} and {most:g}.")
    return least, most


def _parameter(name: str, value: Given) -> Parameter:
    if isinstance(value, ParameterSet | Coordinate):
        return value
    # An infinite number has its uses, as the far end of a truncation.
    label = f"The parameter {name}, unless it is a set such as Interval,"
    return finite_array(label, value, allow_infinite=True)
