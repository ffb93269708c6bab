"""A look far into the tails, for a large loss on a rare event to which no usual value points."""

from dataclasses import replace

import numpy as np

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.methods.auto.sample import PilotSample
from lowerprev.methods.auto.stage import Stage
from lowerprev.problem import Problem
from lowerprev.sampling import Member, Mixture, Shares
from lowerprev.sampling.noise import draw_noise

# Of points so widely spread, one in fifteen passes 4.5 standard deviations in any given direction.
WIDEST = 3
# The usual values are all but this share. One that is twice as far out is more than the interval's
# allowance for an unseen jump covers; for a linear gamble it lies six standard deviations out.
_UNUSUAL, _FAR = 1 / 500, 2
# That allowance is a few usual values over all points of the replications, about twelve samples.
_SAMPLES = 12

UNSEEN = (
    "The gamble has no large loss on a rare event. The model failed far in the tails, so auto "
    "could not look for one."
)


def widened(shares: Shares, spread: float) -> Shares:
    """The same members, with their noise so widely spread."""
    return {
        Member(part.t, spread=spread) if isinstance(part, Member) else part: share
        for part, share in shares.items()
    }


def probe(
    problem: Problem, pooled: PilotSample, defensive: Shares, count: int, rng: np.random.Generator
) -> bool:
    """Run `count` wide points, and pool them if any value is far out. False if the model failed.

    Nothing asked for these points, so a model that cannot take them must not end the call.
    """
    family, values = problem.family, pooled.seen.values[0]
    middle = float(np.median(values))
    mixture = Mixture.of(family, widened(defensive, WIDEST), count)
    if not problem.stakes:
        problem = replace(problem, on_failure=(middle, middle))
    z = draw_noise(rng, "sobol", family.width, count)
    try:
        with np.errstate(all="ignore"):
            seen = problem.observe(state := mixture.draw(z))
    except (Exception, SystemExit):
        return False
    usual = np.quantile(np.abs(values - middle), 1 - _UNUSUAL, method="lower")
    if np.abs(seen.values - middle).max() > _FAR * usual:
        pooled.keep(mixture, state, seen)
    return True


def far_out(stage: Stage, pooled: PilotSample, n: int, *, measured: bool) -> Array | None:
    """Log-weights (P,) of the values that are far out, unless they are `measured` as slight."""
    logs = pooled.log_weights.at(stage.tau[None])[0, 0]
    w, distance = weights.normalised(logs), np.abs(stage.values - stage.centre)
    order = np.argsort(distance)
    usual = weights.quantile(distance[order], w[order], 1 - _UNUSUAL)
    far = (distance > _FAR * usual) & (w > 0)
    if not far.any() or (measured and w[far] @ distance[far] < usual / (_SAMPLES * n)):
        return None
    # In many inputs the weights of wide points are mostly chance, and their values say more.
    telling = (far & pooled.aimed).any() or weights.ess(logs[far]) > far.sum() / 4
    with np.errstate(divide="ignore"):
        return np.where(far, logs + np.log(distance) if telling else 2 * np.log(distance), -np.inf)
