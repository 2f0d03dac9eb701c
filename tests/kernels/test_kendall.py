import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kendalltau

from vinestress.kernels.kendall import kendall_matrix, kendall_taus


@given(seed=st.integers(0, 10**6), n=st.integers(20, 200), decimals=st.integers(0, 6))
def test_it_is_tau_b_with_and_without_ties(seed, n, decimals):
    values = np.round(np.random.default_rng(seed).normal(size=(n, 3)).cumsum(axis=1) * [1, -1, 1], decimals)
    expected = [[kendalltau(a, b).statistic for a in values.T] for b in values.T]
    np.testing.assert_allclose(kendall_matrix(values), expected, atol=1e-12)


def test_a_constant_column_has_no_dependence():
    np.testing.assert_array_equal(kendall_matrix(np.array([[1.0, 2], [1, 3], [1, 4]])), np.eye(2))


@given(st.integers(2, 300), st.sampled_from([1, 2, 5, 10**6]), st.integers(0, 1000))
def test_kendall_s_tau_is_scipy_s_with_any_ties(n, levels, seed):
    values = np.random.default_rng(seed).integers(levels, size=(3, n)).astype(float)
    values[2] += values[0]
    links = np.array([(0, 1), (2, 0), (1, 2), (1, 1)])
    truth = np.nan_to_num([kendalltau(values[a], values[b]).statistic for a, b in links])
    assert kendall_taus(values, np.argsort(values, axis=1), links) == pytest.approx(truth, abs=1e-12)
