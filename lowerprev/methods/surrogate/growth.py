"""Share the runs out between two smooth regimes, by seeded region growing (Adams and Bischof 1994).

Each regime is a stiff Gaussian process. They start from two neighbours that disagree, and in each
step one of them takes the run that is best predicted. So the doubtful runs are decided last.
"""

from collections.abc import Iterator

import numpy as np

from lowerprev.arrays import Array, Index
from lowerprev.methods.surrogate.process import Covariance, inverse_root, on_one_thread
from lowerprev.methods.surrogate.settings import REGIMES

_UNKNOWN = -1


@on_one_thread
def grown_regimes(x: Array, y: Array, earlier: list[int]) -> Index | None:
    """The regime of each run, if two are likelier than one. The first runs had `earlier` ones."""
    n, d = x.shape
    tied_values = (np.unique(y, return_counts=True)[1] > 1).sum()
    if not np.ptp(y) or tied_values > REGIMES.most_plateaus:
        return None
    u = (y - y.mean()) / np.ptp(y)
    u /= u.std()
    found: list[tuple[Index | None, float]] = []
    for plane in REGIMES.planes:
        stiff = Covariance.usual(d)._replace(plane=plane)
        matrix = (stiff.between(x, x)[0] + stiff.noise * np.eye(n)) / plane
        found.append((None, _grown(matrix, u, np.zeros(n, np.intp))[1] - REGIMES.least_gain))
        starts = [*_seeds(matrix, u)]
        if earlier:
            starts.append(np.append(earlier, [_UNKNOWN] * n)[:n])
        for start in starts:
            regimes, loss = _grown(matrix, u, start)
            if are_large_enough(x, y, regimes):
                found.append((regimes, loss))
    return min(found, key=lambda pair: pair[1])[0]


def are_large_enough(x: Array, y: Array, regimes: Index) -> bool:
    """A few odd runs are no regime. They may hint at a small region, and must raise doubt.

    Tied outputs count once, since a process would fit a constant infinitely well.
    """
    fewest: int = x.shape[1] + REGIMES.spare_runs
    return all(len(np.unique(y[regimes == k])) >= fewest for k in (0, 1))


def _seeds(matrix: Array, u: Array) -> Iterator[Index]:
    """Regimes that are known for two runs: neighbours whose residuals pull most apart."""
    root = inverse_root(matrix, 0.0)
    precision = root.T @ root
    left_out = precision @ u / np.diag(precision)
    conflicts = np.outer(np.maximum(left_out, 0), np.minimum(left_out, 0)) * precision
    for _ in range(REGIMES.seeds):
        pair = [*np.unravel_index(conflicts.argmax(), conflicts.shape)]
        regimes = np.full(len(u), _UNKNOWN)
        regimes[pair] = 0, 1
        yield regimes
        conflicts[pair] = conflicts[:, pair] = 0


def _grown(matrix: Array, u: Array, start: Index) -> tuple[Index, float]:
    """The regimes of all runs from those that are known, and their negative log likelihood.

    Both have the covariance `matrix`, and a Cholesky factor that grows by one run at a time.
    """
    n, known = len(u), np.flatnonzero(start != _UNKNOWN)
    residuals, variances = np.tile(u, (2, 1)), np.tile(np.diag(matrix), (2, 1))
    factors, sizes = np.empty((2, n, n)), [0, 0]
    # The overall variance is estimated on the way, as if one run had shown that of the outputs.
    regimes, sum_of_squares, log_determinant = np.full(n, _UNKNOWN), 1.0, 0.0
    for step in range(n):
        if step < len(known):
            k, i = start[known[step]], known[step]
        else:
            losses = np.log(variances) + residuals**2 / variances * (step / sum_of_squares)
            k, i = divmod(np.where(regimes == _UNKNOWN, losses, np.inf).argmin(), n)
        earlier, error = factors[k, : sizes[k]], np.sqrt(variances[k, i])
        column = factors[k, sizes[k]] = (matrix[i] - earlier[:, i] @ earlier) / error
        surprise = residuals[k, i] / error
        residuals[k] -= surprise * column
        variances[k] = np.maximum(variances[k] - column**2, np.finfo(float).eps)
        regimes[i] = k
        sizes[k] += 1
        sum_of_squares += surprise**2
        log_determinant += np.log(error)
    return regimes, n / 2 * np.log(sum_of_squares) + log_determinant
