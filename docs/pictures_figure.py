"""Draws pictures.png: python docs/pictures_figure.py"""

from pathlib import Path

from matplotlib.figure import Figure

import lowerprev as lp
from pipeline import plots

unit = lp.Interval(0, 1)
family = lp.Independent(a=lp.Normal(unit, 1), b=lp.Normal(unit, lp.Interval(1, 2)))
model = lp.named(lambda a, b: a + 3 * b)

figure = Figure((9, 3.3), layout="constrained")
left, right = figure.subplots(1, 2)
plots.cdf_bounds(lp.cdf_bounds(model, family, rng=1), left)
plots.sensitivity(lp.sensitivity(model, family, rng=1), right)
figure.savefig(Path(__file__).with_name("pictures.png"), dpi=110)
