import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from vinestress.kernels.selection import partition_rows


def check(rows, k):
    ordered = np.sort(rows, axis=1)
    partition_rows(rows, k)
    np.testing.assert_array_equal(rows[:, k], ordered[:, k])
    np.testing.assert_array_equal(np.sort(rows[:, :k], axis=1), ordered[:, :k])
    np.testing.assert_array_equal(np.sort(rows[:, k:], axis=1), ordered[:, k:])


@given(arrays(st.sampled_from(["f4", "f8"]), st.tuples(st.integers(1, 3), st.integers(1, 80))), st.floats(0, 0.999))
def test_any_values_are_split_as_sorting_splits_them(rows, share):
    check(rows, int(share * rows.shape[1]))


@pytest.mark.parametrize("k", [0, 1, 50_000, 95_000, 99_999])
def test_long_rows_with_order_ties_infinities_and_nan(k):
    rising, random = np.arange(100_000.0), np.random.default_rng(k).standard_normal(100_000)
    patterns = [random, rising, -rising, abs(rising - 50_000), rising % 2, 0 * rising, np.nan * rising]
    patterns += [np.where(random > 1, special, random) for special in (np.nan, np.inf, -np.inf)]
    check(np.array(patterns), k)


def test_a_slice_is_reordered_in_place_and_nothing_beside_it():
    whole = np.random.default_rng(0).random((3, 300))
    before = whole.copy()
    check(whole[:, 100:200], 95)
    np.testing.assert_array_equal(np.delete(whole, np.s_[100:200], 1), np.delete(before, np.s_[100:200], 1))


@pytest.mark.parametrize("k", [-1, 5])
def test_a_rank_outside_the_row_is_refused(k):
    with pytest.raises(IndexError, match="outside the row"):
        partition_rows(np.zeros((1, 5)), k)
