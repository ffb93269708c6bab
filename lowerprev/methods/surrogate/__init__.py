"""Bounds from a few hundred runs: a surrogate does the sampling, and fresh runs correct it.

Read the modules in this order:

1. `method` runs the steps below, and `plan` is what it keeps of them.
2. `training` chooses runs in batches, by a rule of `acquisition` (active learning). The `emulator`
   learns from those, from any `given` ones and from those that it may `reuse`. For each limit
   state, or each output of a `composition`, it fits a `process` and a `warping` by `kriging`. Where
   that jumps or has a kink it fits two `regimes`, by `growth` and a `classifier`. Either gives a
   `forecast`. The `designs` fill space.
3. `target` turns each statistic into a mean. `planning` plans its sampling on the emulator, just as
   `auto` would on the model, and `outer` adds what interval inputs need.
4. A `replication` spends its runs in the `band` where the `predictions` are most in doubt. Their
   `correction` makes its estimate unbiased, whatever the emulator says.

`censoring` learns a clipped output, `inversion` serves the quantiles of one with plateaus or jumps,
and `failures` sorts out failed runs. `diagnostics` has the refusals and warnings, `settings` the
main constants, and `lowerprev.planning` the words that recur. Points are rows (m, d) here, and the
outputs of J limit states (J, m).
"""

from lowerprev.methods.surrogate.method import Surrogate

__all__ = ["Surrogate"]
