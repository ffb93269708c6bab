"""Random streams depend on the seed and the index alone, and every point is standard normal."""

import numpy as np
import pytest
from scipy import special, stats

from lowerprev.errors import InputError
from lowerprev.sampling.noise import SAMPLINGS, Streams, as_seed, child, draw_noise


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_replication_does_not_depend_on_its_batch(sampling):
    whole = Streams(as_seed(1), range(6)).noise(sampling, 2, 3, 5)
    assert np.array_equal(whole[4:], Streams(as_seed(1), range(4, 6)).noise(sampling, 2, 3, 5))
    assert len(np.unique(whole[..., 0])) == whole[..., 0].size


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_each_point_is_standard_normal_and_streams_are_uncorrelated(sampling):
    z = Streams(as_seed(2), range(300)).noise(sampling, 1, 2, 3)[:, 0]
    for column in z.reshape(300, -1).T:
        assert stats.kstest(column, "norm").pvalue > 1e-4
        assert stats.pearsonr(column[1:], column[:-1]).pvalue > 1e-4


def test_antithetic_points_mirror_and_sobol_points_stratify():
    z = draw_noise(np.random.default_rng(3), "antithetic", 2, 7)
    assert np.array_equal(z[..., 1::2], -z[..., :6:2])
    z = draw_noise(np.random.default_rng(3), "sobol", 2, 16)
    assert np.sort((16 * special.ndtr(z[0])).astype(int)).tolist() == [list(range(16))] * 2


def test_seeds():
    def first(seed):
        return int(seed.generate_state(1)[0])

    rng, seed = np.random.default_rng(4), as_seed(np.int64(4))
    assert first(as_seed(rng)) != first(as_seed(rng))
    assert first(child(seed, 0)) == first(child(as_seed(4), 0)) != first(child(seed, 1))
    assert seed.n_children_spawned == 0


@pytest.mark.parametrize("rng", [-1, 1.5, "1", np.random.RandomState(0)])
def test_bad_seeds_are_refused(rng):
    with pytest.raises(InputError, match="rng must be"):
        as_seed(rng)
