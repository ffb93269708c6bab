"""Draw surrogate.png, beside this file: `python docs/surrogate_figure.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lowerprev as lp
from pipeline.catalogue import load_problem

PROBLEM = Path(__file__).parents[1] / "benchmarks" / "reliability" / "pocket.yaml"
TRAINING = 150


def main():
    problem, exact = load_problem(PROBLEM, "upper")
    margin, batches = problem.gamble.limit_state, []
    event = lp.Event(lambda x: batches.append(x) or margin(x))
    result = lp.upper_prevision(event, problem.family, method="surrogate", budget=300, rng=1)
    runs, first = np.vstack(batches), len(batches[0])
    a, b = np.meshgrid(*[np.linspace(-5, 5, 400)] * 2)
    g = margin(np.column_stack([a.ravel(), b.ravel()])).reshape(a.shape)

    figure = Figure((9, 5.2), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    for ax in (left, right):
        ax.contourf(a, b, g, [-np.inf, 0], colors="0.87")
        ax.set(xlabel="a", aspect="equal", xlim=(-5, 5), ylim=(-5, 5))
    left.set_ylabel("b")
    left.scatter(*runs[:first].T, s=16, facecolors="none", edgecolors="0.3", label="first batch")
    left.scatter(*runs[first:TRAINING].T, s=10, color="#0072b2", label="later batches")
    right.scatter(*runs[TRAINING:].T, s=10, color="#d55e00")
    left.set_title(f"{TRAINING} runs train the surrogate", fontsize="medium", loc="left")
    right.set_title(f"{len(runs) - TRAINING} fresh runs correct it", fontsize="medium", loc="left")
    left.legend(loc="lower left", fontsize="small")
    figure.suptitle(
        f"The upper probability of the grey regions is {exact:.5f}, and the interval "
        f"[{result.low:.5f}, {result.high:.5f}]",
        fontsize="medium",
    )
    figure.savefig(Path(__file__).with_name("surrogate.png"), dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
