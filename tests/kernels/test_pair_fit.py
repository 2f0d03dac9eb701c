import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kendalltau

from vinestress.kernels.pair_fit import kendall_taus


@given(st.integers(2, 300), st.sampled_from([1, 2, 5, 10**6]), st.integers(0, 1000))
def test_kendall_s_tau_is_scipy_s_with_any_ties(n, levels, seed):
    values = np.random.default_rng(seed).integers(levels, size=(3, n)).astype(float)
    values[2] += values[0]
    links = np.array([(0, 1), (2, 0), (1, 2), (1, 1)])
    truth = np.nan_to_num([kendalltau(values[a], values[b]).statistic for a, b in links])
    assert kendall_taus(values, np.argsort(values, axis=1), links) == pytest.approx(truth, abs=1e-12)
