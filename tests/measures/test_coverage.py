from itertools import product

import numpy as np
import pytest
from scipy import stats

from vinestress.measures.coverage import coverage


def ratios(hits, rate):
    """The two likelihood ratios as they are printed: G tests of the rate, and of a 2 x 2 table of transitions."""
    n, k = len(hits), sum(hits)
    kupiec = 2 * (stats.binom.logpmf(k, n, k / n) - stats.binom.logpmf(k, n, rate))
    table = np.zeros((2, 2))
    np.add.at(table, (hits[:-1], hits[1:]), 1)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / (n - 1)
    seen = table > 0
    return kupiec, 2 * (table[seen] * np.log(table[seen] / expected[seen])).sum()


def test_p_values_are_the_exact_shares_of_all_sequences():
    rate, sequences = 0.2, np.array(list(product([0, 1], repeat=8)))
    counts = sequences.sum(axis=1)
    chances = rate**counts * (1 - rate) ** (8 - counts)
    kupiec, independence = np.array([ratios(hits, rate) for hits in sequences]).T
    joint = kupiec + independence
    for k, hits in enumerate(sequences):
        tests = coverage(hits.astype(bool), rate)
        assert (tests.kupiec, tests.independence) == pytest.approx((kupiec[k], independence[k]), abs=1e-10)
        assert tests.kupiec_p == pytest.approx(chances[kupiec >= kupiec[k] - 1e-9].sum())
        assert tests.independence_p == pytest.approx(
            (independence[counts == counts[k]] >= independence[k] - 1e-9).mean()
        )
        assert tests.christoffersen_p == pytest.approx(chances[joint >= joint[k] - 1e-9].sum())


def test_many_exceedances_give_the_chi_squared_p_values():
    tests = coverage(np.random.default_rng(2).random(4000) < 0.105, 0.1)
    assert tests.kupiec_p == pytest.approx(stats.chi2.sf(tests.kupiec, 1), abs=0.02)
    assert tests.independence_p == pytest.approx(stats.chi2.sf(tests.independence, 1), abs=0.05)
    assert tests.christoffersen_p == pytest.approx(stats.chi2.sf(tests.christoffersen, 2), abs=0.02)


def test_the_right_rate_in_one_cluster_fails_only_independence():
    tests = coverage(np.arange(400) // 20 == 7, 0.05)
    assert tests.kupiec_p == pytest.approx(1) and tests.independence_p < 1e-10 and tests.christoffersen_p < 1e-10


def test_one_day_is_a_sequence():
    assert coverage(np.array([True]), 0.05).christoffersen_p == pytest.approx(0.05)
