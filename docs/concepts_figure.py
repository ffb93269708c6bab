"""Draw concepts.png, beside this file: `python docs/concepts_figure.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import lowerprev as lp
from lowerprev import theory

# Samples so small that the two biases show.
N, POINTS = 12, 16
family = lp.Normal(mu=lp.Interval(-2, 2), sigma=1)
curves = theory.curves(
    lambda x: np.abs(x) > 1, family, method=lp.Importance(inflation=4), n=POINTS, N=N + 1, rng=1
)
mu, (pilot, *drawn) = curves.members[:, 0], curves.values
values, exact = np.array(drawn), stats.norm.cdf(-1, mu) + stats.norm.sf(1, mu)
kinds = {
    "envelope": (values.argmin(axis=1), "v", "C0"),
    "holdout": (np.full(N, pilot.argmin()), "^", "C1"),
}

figure = Figure((9, 3.6), layout="constrained")
left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
left.plot(mu, values.T, color="0.75", linewidth=0.8)[0].set_label("estimate from one sample")
left.plot(mu, exact, color="black", label="exact θ(t)")
ends = []
for place, (name, (chosen, marker, colour)) in enumerate(kinds.items()):
    found = values[np.arange(N), chosen]
    left.scatter(mu[chosen], found, marker=marker, color=colour, s=22, zorder=3, label=name)
    right.scatter(np.full(N, place), found, marker=marker, color=colour, s=22, zorder=3)
    right.hlines(found.mean(), place - 0.2, place + 0.2, color=colour)
    ends.append(stats.t.interval(0.95, N - 1, found.mean(), stats.sem(found))[place])
right.axhspan(*ends, color="0.9", zorder=0, label="95% interval")
right.axhline(exact.min(), color="black", linestyle="--", label="exact bound")
left.set(xlabel="member t", ylabel="probability", ylim=(0, 1))
right.set(xticks=(0, 1), xticklabels=kinds, xlim=(-0.6, 1.6))
for ax in (left, right):
    ax.legend(loc="upper center", framealpha=1)
figure.savefig(Path(__file__).with_name("concepts.png"), dpi=110)
