"""What each mechanism of `auto` and `surrogate` is worth: switch it off, and compare the intervals.

    python benchmarks/ablation.py [--count C] [--seeds S] [--method METHOD] [--intervals] [NAME ...]

It runs C random problems, and each named problem with S seeds. Every case is run as it is, and
again without each mechanism that it reached, on the same seed. A row counts the cases that changed.
For those it gives the geometric mean of the width without the mechanism over that with it, with a
95% interval, and the misses with and without. A NAME picks the mechanisms that contain it.
"""

import argparse
import contextlib
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from unittest import mock

import auto_limits
import numpy as np
import random_problems
from auto_limits import BOUNDS
from surrogate import GROUPS
from threadpoolctl import threadpool_limits

import lowerprev as lp
from lowerprev.methods.surrogate import censoring, regimes
from lowerprev.methods.surrogate import planning as on_emulator
from lowerprev.methods.surrogate.settings import CORRECTION, KRIGING, REGIMES, TRAINING
from lowerprev.planning import cross_entropy, descent, pilot, rare_event, region
from lowerprev.planning.outer import compass, objective, search
from lowerprev.planning.proposal import Proposer
from lowerprev.planning.settings import ALLOWANCE, NICHE, PROPOSAL, TAIL, TILT

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import hard_problems as hard
from stated_problems import STATED

# Each is what holds the mechanism, the name of a setting or a function, and what stands in for it.
SWITCHES = {
    "auto": {
        "Rademacher test": (region, "search_overfits", lambda *_, **__: False),
        "Stricter test for a tail": (region, "is_doubtful_for_a_tail", lambda *_: False),
        "Back to the whole set": (pilot, "overfits_pilot", lambda *_: True),
        "Trend in the descent": (descent, "suits_a_trend", lambda *_: False),
        "Moving region": (pilot, "line_search", lambda _, local, __: local.member),
        "Trend as a control variate": (pilot, "fit_trend", lambda *_: None),
        "Tail probe": (TAIL, "far", np.inf),
        "Niches": (rare_event, "niches", lambda *_: []),
        "Exploring for niches": (NICHE, "exploring_points", 0),
        "Candidates in the proposal": (Proposer, "_with_candidates", lambda _, shares, *__: shares),
        "Shares while seeking": (PROPOSAL, "seeking_shares", PROPOSAL.rare_shares),
        "Shares for thin tilts": (PROPOSAL, "thin_shares", PROPOSAL.rare_shares),
        "Thin tilts": (cross_entropy, "_thinned", lambda tilt, *_: tilt),
        "Mixtures of tilts": (TILT, "sizes", (1,)),
        "Tempering": (cross_entropy, "_tempered", lambda logs, _: logs - logs.max()),
        "Shrinkage": (cross_entropy, "_shrunk", lambda m, *_: (m, np.ones_like(m), m.size)),
        "Design point": (rare_event, "design_point", lambda *_: None),
        "Tilts to outliers": (rare_event, "_outliers", lambda *_: (None, 0.0)),
        "Allowance for unseen hits": (ALLOWANCE, "unseen_hits", 0),
        "Allowance for unseen regions": (ALLOWANCE, "unseen_regions", 0),
        "Allowance for the trend's choice": (ALLOWANCE, "place_errors", 0),
        "Further references": (search, "_add_references", lambda *_: None),
        "Ramp": (objective, "_ramp", lambda margins, *_: (margins <= 0).astype(float)),
        "Pattern moves": (compass, "_pattern_moves", lambda _, __, here: here),
        "Dips on a slope dropped": (compass, "_is_on_the_slope_of", lambda *_: False),
    },
    "surrogate": {
        "Transformations": (KRIGING, "transformation_penalty", 1e9),
        "Regimes": (regimes, "grown_regimes", lambda *_: None),
        "Runs move between regimes": (REGIMES, "rounds", 1),
        "Exploring near hints": (TRAINING, "strongest_hint", 1.0),
        "Prior on the lengths": (KRIGING, "prior_spread", 1e9),
        "Cubic inflation of errors": (KRIGING, "usual_residual", np.inf),
        "Transformations chosen again": (TRAINING, "choice_interval", 10**9),
        "Exploring": (TRAINING, "exploring", 0.0),
        "More exploring once learnt": (TRAINING, "learnt", 0.0),
        "Doubtful regions in the proposal": (
            on_emulator.EmulatorPlanner,
            "with_doubtful_regions",
            lambda _, first, *__: first,
        ),
        "Least band": (CORRECTION, "least_band", 0.0),
        "Runs anywhere": (CORRECTION, "anywhere", 1e-9),
        "Least error": (CORRECTION, "least_error", 0.0),
        "Censoring": (censoring.Plateaus, "of", lambda *_: censoring.Plateaus()),
        "Inversion": (on_emulator, "has_smooth_density", lambda *_: True),
    },
}
BUDGETS = {"auto": (2000, 32768), "surrogate": (100, 300)}
# The problems of more inputs would take most of the time at the larger budget.
MOST_INPUTS = 10


def stated(name, bound):
    gamble, family, exact, *_ = STATED[name]
    return hard.Hard(gamble, family, bound, exact()[int(bound == "upper")])


WITH_INTERVALS = [
    *(partial(stated, name, b) for name in ("resonance", "misalignment") for b in BOUNDS),
    *(partial(hard.turning, bound) for bound in BOUNDS),
    hard.valley,
]


@cache
def named(method):
    """Functions that make the named problems."""
    if method == "surrogate":
        names = [name for group in GROUPS.values() for name in group]
        return [partial(hard.published, name, bound, 100) for name in names for bound in BOUNDS]
    rows = [row for title, row in auto_limits.ROWS.items() if "Dirichlet" not in title]
    return rows + WITH_INTERVALS


def replaced(holder, name, value):
    is_setting = not callable(getattr(holder, name))
    if is_setting:
        return mock.patch.object(type(holder), name, property(value))
    return mock.patch.object(holder, name, value)


def switched_off(holder, name, value):
    return replaced(holder, name, value if callable(value) else lambda _: value)


def watched(reached, title, holder, name, _):
    """The mechanism as it is, which adds its title to `reached` when it is used."""
    usual = getattr(holder, name)

    def noted(*arguments, **keywords):
        reached.add(title)
        return usual(*arguments, **keywords) if callable(usual) else usual

    return replaced(holder, name, noted)


def compared(method, titles, case):
    """For each mechanism that changes the case, its outcomes with and without."""
    number, seed, budget = case
    if budget:
        drawn = random_problems.problem(number)
        solve, unit = partial(drawn.solve, budget=budget), drawn.unit
    else:
        drawn = named(method)[number]()
        solve, unit = drawn.solve, abs(drawn.exact)
    if budget == BUDGETS[method][1] and drawn.family.width > MOST_INPUTS:
        return {}

    def outcome():
        return random_problems.outcome(solve(method=method, rng=seed), drawn.exact, unit)

    reached, found = set(), {}
    with threadpool_limits(1):
        with contextlib.ExitStack() as stack:
            for title in titles:
                stack.enter_context(watched(reached, title, *SWITCHES[method][title]))
            try:
                usual = outcome()
            except lp.InputError:
                return {}  # too many inputs for the method
        for title in reached:
            with switched_off(*SWITCHES[method][title]), np.errstate(all="ignore"):
                found[title] = usual, outcome()
    return {title: pair for title, pair in found.items() if pair[0] != pair[1]}


def print_row(title, pairs):
    if not pairs:
        print(f"| {title} | 0 | | | | |")
        return
    usual, without = np.array(pairs, float).transpose(1, 2, 0)
    # An unbounded interval, or one of no width, counts as a hundred times the other.
    with np.errstate(all="ignore"):
        logs = np.log(np.clip(np.nan_to_num(without[0] / usual[0], nan=1), 0.01, 100))
    margin = 1.96 * logs.std(ddof=1) / len(logs) ** 0.5 if len(logs) > 1 else np.nan
    ratio, low, high = np.exp(logs.mean() + np.array([0, -margin, margin]))
    misses = [f"{(1 - side[2]).sum():.0f} ({side[3].sum():.0f})" for side in (usual, without)]
    figures = f"{ratio:.2f} ({low:.2f} to {high:.2f}) | {np.exp(logs.max()):.3g}"
    print(f"| {title} | {len(pairs)} | {figures} | {' | '.join(misses)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=96)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--method", choices=SWITCHES, action="append")
    parser.add_argument("--workers", type=int)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--intervals", action="store_true", help="only those with interval inputs")
    args = parser.parse_args()
    for method in args.method or SWITCHES:
        titles = [t for t in SWITCHES[method] if any(name in t for name in args.names or [""])]
        cases = [(j, j, budget) for j in range(args.count) for budget in BUDGETS[method]]
        cases += [(j, seed, None) for j in range(len(named(method))) for seed in range(args.seeds)]
        if args.intervals:
            cases = cases[-args.seeds * len(WITH_INTERVALS) :]
        with ProcessPoolExecutor(args.workers) as pool:
            found = [*pool.map(partial(compared, method, titles), cases)]
        print(f"\n| `{method}` | Changed | Width without | Largest | Misses (silent) | Without |")
        print("|---|---|---|---|---|---|")
        for title in titles:
            print_row(title, [each[title] for each in found if title in each])
        sys.stdout.flush()


if __name__ == "__main__":
    main()
