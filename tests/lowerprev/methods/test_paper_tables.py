"""Tables 1 to 5 of Troffaes. Each is one random run, so it must look like one more of ours."""

import numpy as np
import pytest
from cases import REFERENCE
from harness import assert_covers, assert_typical

import lowerprev as lp

LINEAR, ENTROPY = REFERENCE["dirichlet_linear"], REFERENCE["beta_entropy"]
# n = N: low, high, the mean of τ₅, the mean ESS.
TABLE_1 = {
    4: (-0.522, 4.001, 0.196, 1.512),
    8: (-0.884, 1.572, 0.506, 2.763),
    16: (-0.445, 1.127, 0.501, 3.826),
    32: (-0.603, 0.397, 0.545, 6.009),
    64: (-0.614, 0.053, 0.581, 11.720),
    128: (-0.560, -0.202, 0.586, 15.988),
}


def runs(case, count=20, **options):
    return [case.solve(rng=seed, **options) for seed in range(count)]


@pytest.mark.parametrize("n", TABLE_1)
def test_table_1(n):
    results = runs(LINEAR, 12, method="self_normalised", n=n, N=n)
    rows = np.transpose([(r.low, r.high, r.tau[:, 4].mean(), r.ess) for r in results])
    for draws, published in zip(rows, TABLE_1[n], strict=True):
        assert_typical(draws, published)
    if n > 8:
        assert all("Effective sample size" in " ".join(r.warnings) for r in results)


def test_tables_2_and_3():
    results = runs(LINEAR, method="iterated", n=128, N=128)
    settled = [r for r in results if not r.warnings]
    assert np.median([len(r.path) for r in results]) in (2, 3)
    assert np.median([r.path[-1] for r in results], axis=0) == pytest.approx([0.1] * 4 + [0.6])
    assert_typical([r.low for r in settled], -0.640)
    assert_typical([r.high for r in settled], -0.585)
    assert_typical([r.ess for r in settled], 127.946)
    direct = runs(LINEAR, method=lp.Iterated(direct=True), n=128, N=128)
    assert_typical([r.low for r in direct], -0.638)
    assert_typical([r.high for r in direct], -0.584)


def test_tables_4_and_5():
    results = runs(ENTROPY, method="iterated", n=1000, N=10)
    for result in results:
        assert result.path == pytest.approx(np.array([[0.3, 0.7]] * 2))
        assert result.ess == pytest.approx(1000)
    first_steps = runs(ENTROPY, method="self_normalised", n=1000, N=2)
    assert_typical([r.ess for r in first_steps], 873.442)
    assert_typical([r.low for r in results], 0.56217)
    assert_typical([r.high for r in results], 0.56624)
    direct = runs(ENTROPY, method=lp.Iterated(direct=True), n=1000, N=10)
    assert_typical([r.low for r in direct], 0.56133)
    assert_typical([r.high for r in direct], 0.56609)


@pytest.mark.parametrize(("case", "exact"), [(LINEAR, -0.6), (ENTROPY, 3553 / 6300)])
def test_iterated_holds_its_level(case, exact):
    assert case.exact() == pytest.approx(exact)
    assert_covers(runs(case, 60, method="iterated", n=128, N=16), exact)
