import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kendalltau

from vinestress.kernels.kendall import kendall_matrix


@given(seed=st.integers(0, 10**6), n=st.integers(20, 200), decimals=st.integers(0, 6))
def test_it_is_tau_b_with_and_without_ties(seed, n, decimals):
    values = np.round(np.random.default_rng(seed).normal(size=(n, 3)).cumsum(axis=1) * [1, -1, 1], decimals)
    expected = [[kendalltau(a, b).statistic for a in values.T] for b in values.T]
    np.testing.assert_allclose(kendall_matrix(values), expected, atol=1e-12)


def test_a_constant_column_has_no_dependence():
    np.testing.assert_array_equal(kendall_matrix(np.array([[1.0, 2], [1, 3], [1, 4]])), np.eye(2))
