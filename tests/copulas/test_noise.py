import numpy as np
from scipy.special import ndtr

from vinestress.copulas.noise import sobol_noise


def test_each_batch_puts_one_point_in_each_stratum_with_a_scramble_of_its_own():
    batches = ndtr(sobol_noise(3, 512, seed=1)).reshape(3, 8, 64)
    assert (np.sort((64 * batches).astype(int)) == np.arange(64)).all()
    assert len(np.unique(batches)) == batches.size


def test_writing_to_noise_leaves_the_next_of_its_seed_alone():
    sobol_noise(2, 100, seed=5)[:] = 0
    np.testing.assert_array_equal(sobol_noise(2, 100, seed=5), sobol_noise(2, 100, np.random.SeedSequence(5)))
