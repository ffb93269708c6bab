"""The settings of interval inputs that only the surrogate's doubt could make best."""

from dataclasses import replace

import numpy as np

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.families.conditional import Conditional
from lowerprev.methods.auto.contenders import Contender
from lowerprev.methods.auto.weighting import Sampler, merged
from lowerprev.methods.surrogate import plans
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.plans import Planning
from lowerprev.methods.surrogate.target import Target
from lowerprev.problem import Problem
from lowerprev.results.records import Preparation

# The settings that share a replication's runs, and how far apart two must be to count as two.
MOST_CORRECTED, _APART = 2, 1 / 16
# The other settings are judged at this many places, on this many points each.
_DESIGN, _POINTS = 64, 1024
# A proposal that keeps less than this share of its effective points at a setting cannot judge it.
_SERVED = 0.2


def with_rivals(
    plan: Preparation, target: Target, emulator: Emulator, planning: Planning
) -> Preparation:
    """A survey's contenders, with the setting that doubt could make best in second place.

    Those two get real runs, from proposals that also reach where the surrogate is in doubt. No run
    tests the other settings, so the envelope must go as far as the "hope" that doubt leaves there.
    """
    first, *others = plan.state["contenders"]
    proposals, family = list(plan.state["proposals"]), Conditional(target.problem.family)
    hoped, space = plans.hoped(target, emulator), family.settings

    def apart(setting: Array, own: Contender) -> bool:
        return bool(space.distance(setting, np.array(own.setting)) > _APART)

    rival = planning._replace(survey_size=planning.survey_size // 4).best_setting(hoped)
    assert rival is not None
    if apart(rival, first):
        same = [own for own in others if not apart(rival, own)] or [
            Contender(rival.tolist(), 0, [])
        ]
        others = [*same, *(own for own in others if apart(rival, own))]
    listed = [first, *others]
    tested = [own.setting for own in listed[:MOST_CORRECTED]]
    beside = [s for own in listed[:MOST_CORRECTED] for line in own.lines for s in line.settings]
    untested = [
        s for s in np.vstack([space.design(_DESIGN), rival, *beside]) if s.tolist() not in tested
    ]
    cheap, hopes = target.cheap(emulator), []
    for j, own in enumerate(listed[:MOST_CORRECTED]):
        setting = np.array(own.setting)
        pilots = [
            planning.pilot(plans.held_at(p, setting))
            for p in (cheap, *plans.surroundings(target, emulator))
        ]
        proposals.append(merged(family, pilots)[0].state)
        listed[j] = own._replace(proposal=len(proposals) - 1)
        sampler = Sampler(planning.weighting, family, proposals[-1], _POINTS)
        problems = [plans.held_at(cheap, setting), *(plans.held_at(hoped, s) for s in untested)]
        value = hoped.sign * (plan if j == 0 else pilots[0]).path_value[-1]
        hopes.append(value - _most_gain(problems, sampler, planning.rng))
    hope = hoped.sign * float(min(hopes))
    if target.problem.statistic == "quantile" and target.inverted:
        # Chances at one threshold do not convert to quantiles here, so the hope answers for all.
        listed = [own._replace(lines=[]) for own in listed[:MOST_CORRECTED]]
        furthest = planning.survey(target.itself(emulator, -hoped.sign * plans.PLAUSIBLE))
        hope = float(emulator.in_units(furthest.path_value)[-1])
    state = {"points": planning.n, "proposals": proposals, "contenders": listed}
    return replace(plan, state=state | ({"hope": hope} if np.isfinite(hope) else {}))


def _most_gain(problems: list[Problem], sampler: Sampler, rng: np.random.Generator) -> float:
    """By how much the best of the later problems beats the first, on the first one's points."""
    points = sampler.draw(rng)
    w = weights.plain(sampler.mixture.log_weights(points).at(sampler.members)[0])
    values = np.vstack([own.observe(points).values for own in problems]) - sampler.centre
    excess = problems[0].sign * values @ w.T
    hits = weights.effective_size(np.abs(values) * w[excess.argmin(axis=1)])
    gains = excess[0].min() - excess[1:].min(axis=1)
    return float(gains[hits[1:] >= _SERVED * hits[0]].max(initial=-np.inf))
