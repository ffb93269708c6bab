"""How often a figure ± 1.96 standard errors holds the truth. It takes about 20 CPU minutes.

    python benchmarks/standard_errors.py [overrides]

One sweep with many repeats is cut into small studies, and the figure from all its repeats stands
for the truth. The stores lie under outputs/standard_errors, so the sweeps can be resumed.
"""

import itertools
import sys

import numpy as np
import pandas as pd

import lowerprev as lp
import pipeline
from pipeline import analysis

FOLDER = "outputs/standard_errors"
# Without its share of other members, `importance` has very uneven weights on these problems.
METHODS = ["method=auto,importance", "method.member_share=0.5,0"]
SWEEP = ["family=cosine,three_intervals", *METHODS, "n=32", "N=32", "repeats=6000"]
STUDIES, REPEATS = 200, (1, 2, 5, 30)
KINDS = {
    "Means over repeats": ["value", "low", "high", "bias", "width", "evaluations", "iterations"],
    "Median width": ["median_width"],
    "Shares": ["coverage", "silent_misses", "warned", "empty", "cycled"],
    "Variance and RMSE over repeats": ["variance", "rmse"],
    "Means over replications": [
        *("envelope", "envelope_bias", "holdout", "holdout_bias", "gap", "ess", "tau")
    ],
    "Spreads over replications": [
        *("envelope_variance", "envelope_rmse", "holdout_variance", "holdout_rmse", "tau_sd")
    ],
}


def summary_of(cube):
    return analysis.summarise(cube).compute(scheduler="synchronous")


def levels(cube):
    """For each figure, cell and number of repeats: the share of studies that hold the truth."""
    truth, found = summary_of(cube), []
    cells = list(itertools.product(cube.family.values, cube.method.values))
    for repeats in REPEATS:
        for first in range(0, STUDIES * repeats, repeats):
            study = summary_of(cube.isel(repeat=slice(first, first + repeats)))
            for kind, names in KINDS.items():
                for name in names:
                    misses = abs(study[name].values - truth[name].values).ravel()
                    errors = study[f"{name}_se"].values.ravel()
                    for cell, miss, error in zip(cells, misses, errors, strict=True):
                        if np.isfinite(error):
                            found.append((kind, name, *cell, repeats, miss <= 1.96 * error))
    keys = ["kind", "figure", "family", "method", "repeats"]
    return pd.DataFrame(found, columns=[*keys, "holds"]).groupby(keys).holds.mean()


def rate_of_bias(overrides):
    """The least sample mean of x² is the sample's variance, whose bias is exactly −1/n."""
    problem = np.square, lp.Normal(lp.Interval(-3, 3)), {"reference": 1}
    sweep = "method=transform", "n=8,16,32,64,128,256,512,1024", "N=300", f"repeats={STUDIES}"
    cube = pipeline.run(*sweep, *overrides, problems={"square": problem}, store=f"{FOLDER}/x2.zarr")
    cube = cube.compute()
    fits = [
        analysis.rates(summary_of(cube.isel(repeat=[j])), "envelope_bias") for j in range(STUDIES)
    ]
    rates, errors = np.array([(fit.rate.item(), fit.rate_se.item()) for fit in fits]).T
    given = np.isfinite(rates)
    holds = np.mean(abs(rates[given] + 1) <= 1.96 * errors[given])
    print(
        f"The rate -1 is fitted in {given.sum()} of {STUDIES} studies. "
        f"It averages {rates[given].mean():.2f}, and is held in {holds:.0%}."
    )


def main(overrides):
    shares = levels(pipeline.run(*SWEEP, *overrides, store=f"{FOLDER}/levels.zarr").compute())
    print(f"The share of {STUDIES} studies: the mean over figures, for the worse family:")
    means = shares.groupby(["method", "kind", "repeats", "family"]).mean()
    table = means.groupby(["method", "kind", "repeats"]).min().unstack()
    print((100 * table).round().to_string())
    print("The lowest shares of each method:")
    print(shares.groupby("method", group_keys=False).nsmallest(10).round(2).to_string())
    rate_of_bias(overrides)


if __name__ == "__main__":
    main(sys.argv[1:])
