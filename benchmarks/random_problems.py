"""Problems drawn at random, each with its exact bound, and a method's coverage and width on them.

    python benchmarks/random_problems.py [--count C] [--first SEED] [METHOD:BUDGET[:INPUTS] ...]

The inputs' distributions, scales and sets, the model and the question are all drawn. No bound rests
on sampling. With two inputs, each member's probabilities of the cells of a fine grid make θ(t) a
matrix product. With many, the model is a rising function of a sum of rising terms, so a vertex is
the optimum, and its law is a convolution.

A probability's width is divided by its value, and any other by the distance between the two bounds.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, signal, special, stats
from threadpoolctl import threadpool_limits

import lowerprev as lp

# A grid reaches this many normal scores out, beyond which no member has a mass that matters.
REACH, CELLS, BINS = 8.0, 1200, 2**15
# A cell on the boundary of an event is cut into so many parts each way.
PARTS = 12
# The members of each input's set on which the exact bound is sought before it is refined.
SHIFTS, SPREADS = 17, 5


class Input(NamedTuple):
    """A distribution of SciPy whose `parameters` are numbers or ranges."""

    law: stats.rv_continuous
    parameters: dict

    @property
    def ranges(self):
        return {key: value for key, value in self.parameters.items() if isinstance(value, tuple)}

    def member(self, places):
        """The member that lies these shares of the way along each range."""
        ends = zip(self.ranges.items(), places, strict=False)
        chosen = {key: low + place * (high - low) for (key, (low, high)), place in ends}
        return self.law(**self.parameters | chosen)

    @property
    def nominal(self):
        return self.member([0.5, 0.5])

    def family(self):
        ranges = {key: lp.Interval(*ends) for key, ends in self.ranges.items()}
        return lp.from_scipy(self.law, **self.parameters | ranges)

    def at_scores(self, z):
        nominal = self.nominal
        return np.where(z < 0, nominal.ppf(special.ndtr(z)), nominal.isf(special.ndtr(-z)))

    def masses(self, edges, places):
        """The probabilities of the cells between the `edges`, and beyond the first and the last."""
        member = self.member(places)
        below, above = member.cdf(edges), member.sf(edges)
        inner = np.where(below[..., 1:] < 0.5, np.diff(below), -np.diff(above))
        return np.concatenate([below[..., :1], inner, above[..., -1:]], axis=-1)


class Drawn(NamedTuple):
    """A problem, its `exact` bound, and the `unit` by which widths are divided."""

    kind: str
    gamble: Callable
    family: lp.Family
    bound: str
    level: float | None
    exact: float
    unit: float

    def solve(self, **options):
        if self.level is None:
            return getattr(lp, f"{self.bound}_prevision")(self.gamble, self.family, **options)
        return getattr(lp, f"{self.bound}_quantile")(
            self.gamble, self.family, self.level, **options
        )


def draw_input(rng, width, *, ordered):
    """An input whose mean ranges over ± `width` deviations. If `ordered`, only that varies."""
    scale = 10 ** rng.uniform(-3, 8)
    kind = rng.choice(["norm", "lognorm", "gumbel_r", "weibull_min", "gamma", "logistic"])
    law = getattr(stats, kind)
    shapes = {
        "lognorm": {"s": rng.uniform(0.08, 0.35)},
        "weibull_min": {"c": rng.uniform(2, 8)},
        "gamma": {"a": rng.uniform(3, 20)},
    }
    if kind in shapes:
        step = width * law(**shapes[kind]).std() / law(**shapes[kind]).mean()
        return Input(law, shapes[kind] | {"scale": (scale * (1 - step), scale * (1 + step))})
    middle, step = scale * rng.uniform(-2, 10), width * scale * law.std()
    spread = scale if ordered or rng.random() < 0.5 else (0.93 * scale, 1.07 * scale)
    return Input(law, {"loc": (middle - step, middle + step), "scale": spread})


def standardised(inputs):
    """The function from points (m, d) to their distances from the nominal means, in deviations."""
    means, deviations = np.transpose([[i.nominal.mean(), i.nominal.std()] for i in inputs])
    return lambda x: (x - means) / deviations


def ridge(rng):
    """A slightly curved function of two inputs that rises in a random direction."""
    angle, bend = rng.uniform(0, 2 * np.pi), rng.uniform(-0.08, 0.08)
    wave, phase = rng.uniform(0, 0.25), rng.uniform(0, 2 * np.pi)

    def height(a, b):
        along = a * np.cos(angle) + b * np.sin(angle)
        across = b * np.cos(angle) - a * np.sin(angle)
        return along + bend * across**2 + wave * np.sin(across + phase)

    return height


def several_modes(rng):
    modes = [ridge(rng) for _ in range(rng.integers(2, 5))]
    offsets = rng.uniform(-0.4, 0.4, len(modes))
    return lambda a, b: np.max([m(a, b) + c for m, c in zip(modes, offsets, strict=True)], axis=0)


def with_a_jump(rng):
    base, switch = ridge(rng), ridge(rng)
    place, size = rng.uniform(0, 2), rng.uniform(0.5, 2) * rng.choice([-1, 1])
    return lambda a, b: base(a, b) + size * (switch(a, b) > place)


def flat_where_safe(rng):
    base, floor = ridge(rng), rng.uniform(0, 1)
    return lambda a, b: np.maximum(base(a, b), floor)


def rounded(rng):
    base = ridge(rng)
    return lambda a, b: np.round(base(a, b), 1)


def with_a_resonance(rng):
    base, angle, distance = ridge(rng), rng.uniform(0, 2 * np.pi), rng.uniform(1, 2.5)
    width, height = rng.uniform(0.3, 0.8), rng.uniform(2, 5)

    def model(a, b):
        squares = (a - distance * np.cos(angle)) ** 2 + (b - distance * np.sin(angle)) ** 2
        return base(a, b) + height / (1 + squares / width**2)

    return model


class TwoInputs:
    """A model of two inputs, with its values on a grid."""

    def __init__(self, rng, make):
        self.inputs = [draw_input(rng, rng.uniform(0.1, 0.4), ordered=False) for _ in range(2)]
        surface, scaled = make(rng), standardised(self.inputs)
        self.model = lambda x: surface(*scaled(x).T)
        scores = np.linspace(-REACH, REACH, 2 * CELLS + 1)
        places = np.transpose([each.at_scores(scores) for each in self.inputs])
        self._edges = places[2:-1:2].T
        a, b = scaled(places[1::2]).T
        self._values = surface(*np.broadcast_arrays(a[:, None], b))
        scores = (np.arange(CELLS * PARTS) + 0.5) / (CELLS * PARTS) * 2 * REACH - REACH
        finer = scaled(np.transpose([each.at_scores(scores) for each in self.inputs]))
        self._surface, self._finer = surface, finer.T.reshape(2, CELLS, PARTS)

    def nominal_quantile(self, level):
        first, second = (self._masses(j, [0.5, 0.5]) for j in range(2))
        order = np.argsort(self._values, axis=None)
        below = np.cumsum(np.outer(first, second).ravel()[order])
        return self._values.ravel()[order[np.searchsorted(below, level)]]

    def mean(self, sign):
        """The least (sign 1) or greatest (−1) mean of the output."""
        return self._bound(self._values, sign)

    def chance(self, threshold, sign):
        """The same for the chance that it reaches a threshold."""
        shares = (self._values >= threshold).astype(float)
        i, j = np.nonzero(ndimage.morphological_gradient(shares, size=3))
        a, b = np.broadcast_arrays(self._finer[0, i, :, None], self._finer[1, j, None])
        shares[i, j] = (self._surface(a, b) >= threshold).mean(axis=(1, 2))
        return self._bound(shares, sign)

    def _bound(self, values, sign):
        values, sets = sign * values, []
        for each in self.inputs:
            axes = [np.linspace(0, 1, count) for count in (SHIFTS, SPREADS)][: len(each.ranges)]
            sets.append(np.reshape(np.meshgrid(*axes), (len(axes), -1)))
        first, second = (self._masses(j, sets[j][..., None]) for j in range(2))
        means = first @ values @ second.T
        i, j = np.unravel_index(means.argmin(), means.shape)
        start, unit = np.append(sets[0][:, i], sets[1][:, j]), abs(means.min())
        if np.isin(start, (0, 1)).all():
            return sign * means.min()

        def mean(places):
            a, b = np.split(places, [len(sets[0])])
            return self._masses(0, a) @ values @ self._masses(1, b) / unit

        return sign * unit * optimize.minimize(mean, start, bounds=[(0, 1)] * len(start)).fun

    def _masses(self, j, places):
        return self.inputs[j].masses(self._edges[j], places)


class ManyInputs:
    """A rising function of a sum, each of whose terms rises or falls with one input."""

    def __init__(self, rng, *, all_matter):
        d = int(rng.integers(6, 41))
        sizes = rng.uniform(0.5, 1, d)
        if not all_matter:
            sizes[rng.permutation(d)[rng.integers(2, 5) :]] *= 0.05
        sizes *= rng.choice([-1, 1], d) / np.linalg.norm(sizes)
        # Together the sets move the sum by about half a deviation.
        width = min(rng.uniform(0.3, 0.7) / np.abs(sizes).sum(), 0.4)
        self.inputs = [draw_input(rng, width, ordered=True) for _ in range(d)]
        bends, growth = rng.uniform(0, 0.5, d), rng.uniform(0.02, 0.25)
        scaled = standardised(self.inputs)

        def terms(x):
            u = scaled(x)
            return sizes * (u + bends * np.tanh(u))

        self._outer = lambda total: np.expm1(growth * np.minimum(total, 100)) / growth
        self.model = lambda x: self._outer(terms(x).sum(axis=1))
        self._rises = sizes > 0
        scores = np.linspace(-REACH, REACH, 2 * BINS + 1)
        places = np.transpose([each.at_scores(scores) for each in self.inputs])
        self._edges, self._terms = places[2:-1:2].T, terms(places[1::2]).T
        self._law = cache(self._convolved)

    def nominal_quantile(self, level):
        values, masses = self._law(0)
        return values[np.searchsorted(np.cumsum(masses), level)]

    def mean(self, sign):
        values, masses = self._law(sign)
        return masses @ values

    def chance(self, threshold, sign):
        values, masses = self._law(sign)
        # Half of a bin's mass lies above its middle.
        return np.interp(threshold, values, np.cumsum(masses[::-1])[::-1] - masses / 2)

    def _convolved(self, sign):
        """The outputs and their probabilities, under the member with the least sign × sum."""
        step, masses, first = 40 / BINS, np.ones(1), 0
        for j, each in enumerate(self.inputs):
            place = 0.5 - sign * (0.5 if self._rises[j] else -0.5)
            cells = np.rint(self._terms[j] / step).astype(int)
            term = np.bincount(cells - cells.min(), each.masses(self._edges[j], [place]))
            masses = signal.fftconvolve(masses, term)
            # What lies below this is the transform's own noise.
            kept = np.flatnonzero(masses > 1e-15 * masses.max())
            masses, first = masses[kept[0] : kept[-1] + 1], first + cells.min() + kept[0]
        return self._outer(step * (first + np.arange(len(masses)))), np.maximum(masses, 0)


KINDS = {
    "Smooth": lambda rng: TwoInputs(rng, ridge),
    "The greatest of several modes": lambda rng: TwoInputs(rng, several_modes),
    "With a jump": lambda rng: TwoInputs(rng, with_a_jump),
    "Flat where it is safe": lambda rng: TwoInputs(rng, flat_where_safe),
    "Rounded": lambda rng: TwoInputs(rng, rounded),
    "With a resonance": lambda rng: TwoInputs(rng, with_a_resonance),
    "6 to 40 inputs, of which a few matter": lambda rng: ManyInputs(rng, all_matter=False),
    "6 to 40 inputs that all matter": lambda rng: ManyInputs(rng, all_matter=True),
}


@cache
def problem(seed):
    """The problem with this number. The kinds take turns."""
    rng, kind = np.random.default_rng([2718, seed]), [*KINDS][seed % len(KINDS)]
    system = KINDS[kind](rng)
    family = lp.Independent(*(each.family() for each in system.inputs))
    bound, question = str(rng.choice(["lower", "upper"])), rng.random()
    sign = 1 if bound == "lower" else -1

    def quantile(level, sign):
        ends = system.nominal_quantile(0.2), system.nominal_quantile(1 - 1e-5)
        return optimize.brentq(lambda y: system.chance(y, sign) - (1 - level), *ends, xtol=1e-4)

    if question < 0.7:
        # Just off a value of the grid, or of a rounded output.
        threshold = system.nominal_quantile(1 - 10 ** rng.uniform(-4.5, -2)) - 1e-9
        exact = system.chance(threshold, sign)
        event = lp.Event(lambda x: threshold - system.model(x))
        return Drawn(kind, event, family, bound, None, exact, exact)
    # The quantile of a rounded output may be the same for every member, which leaves no unit.
    if question < 0.85 or kind == "Rounded":
        level, ends = None, [system.mean(side) for side in (sign, -sign)]
    else:
        level = float(rng.choice([0.95, 0.99]))
        ends = [quantile(level, side) for side in (sign, -sign)]
    return Drawn(kind, system.model, family, bound, level, ends[0], abs(ends[0] - ends[1]))


class Outcome(NamedTuple):
    """One interval. A miss is silent if no warning says that the interval may miss."""

    width: float
    error: float
    holds: bool
    is_silent_miss: bool


def outcome(result, exact, unit):
    holds = result.low <= exact <= result.high
    is_told = any(warning.may_miss for warning in result.warnings)
    width, error = abs(result.high - result.low) / unit, abs(result.value - exact) / unit
    return Outcome(width, error, holds, not (holds or is_told))


class Setting(NamedTuple):
    """A method and its budget, for the problems with at most so many `inputs`."""

    method: str
    budget: int
    inputs: int = 50

    @classmethod
    def read(cls, text):
        method, *numbers = text.split(":")
        return cls(method, *map(int, numbers))


USUAL = ["auto:32768", "auto:2000", "surrogate:300", "surrogate:100:12"]


def outcomes(seed, settings):
    """One for each setting, or None where the problem has too many inputs for it."""
    drawn = problem(seed)

    def solved(method, budget, inputs):
        if drawn.family.width > inputs:
            return None
        return outcome(drawn.solve(method=method, budget=budget, rng=seed), drawn.exact, drawn.unit)

    with threadpool_limits(1):
        found = [solved(*setting) for setting in settings]
    problem.cache_clear()
    return found


def widths(found):
    return f"{np.median(found.width):.2g}, {np.quantile(found.width, 0.9, method='higher'):.2g}"


def coverage(found):
    return f"{found.holds.sum():.0f} of {len(found.holds)} ({found.is_silent_miss.sum():.0f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=400)
    # The methods were developed on the problems below 1,000.
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--kind", default="", help="keep only the kinds whose names contain this")
    parser.add_argument("settings", nargs="*", metavar="METHOD:BUDGET[:INPUTS]", default=USUAL)
    args = parser.parse_args()
    settings = [*map(Setting.read, args.settings)]
    kinds = {kind: name for kind, name in enumerate(KINDS) if args.kind in name}
    seeds = [s for s in range(args.first, args.first + args.count) if s % len(KINDS) in kinds]
    with ProcessPoolExecutor() as pool:
        table = dict(zip(seeds, pool.map(partial(outcomes, settings=settings), seeds), strict=True))

    def row(title, figure, kind=None):
        rows = [found for seed, found in table.items() if kind in (None, seed % len(KINDS))]
        columns = [np.array([*filter(None, column)], float) for column in zip(*rows, strict=True)]
        cells = [figure(Outcome(*column.T)) if column.size else "" for column in columns]
        print(f"| {title} | {' | '.join(cells)} |")

    def by_kind(title, figure):
        print(f"\n| {title} | {' | '.join(f'`{s.method}`, {s.budget:,}' for s in settings)} |")
        print("|---" * (1 + len(settings)) + "|")
        for kind, name in kinds.items():
            row(name, figure, kind)
        row("All", figure)

    by_kind("Width: median, 90th percentile", widths)
    row("Median error of `value`", lambda found: f"{np.median(found.error):.2g}")
    by_kind("Held (silent misses)", coverage)


if __name__ == "__main__":
    main()
