"""Bounds from a few hundred runs: a surrogate does the sampling, and fresh runs correct it.

`training` chooses the runs from which `emulator` and `kriging` learn. `target` turns each statistic
into a mean, and `attention` says where an error of the surrogate would move the bound. `correction`
spends the runs of a replication there, so that it is unbiased whatever the surrogate says.
`censoring` and `inversion` serve the quantiles of an output with plateaus or jumps.
"""

from lowerprev.methods.surrogate.method import Surrogate

__all__ = ["Surrogate"]
