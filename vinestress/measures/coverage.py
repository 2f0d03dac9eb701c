"""Tests of whether a quantile forecast is exceeded as often as it says, and at independent times.

The statistics are the likelihood ratios of Kupiec (1995) and Christoffersen (1998). Their p-values are exact: the
chi-squared approximation is badly off with the few exceedances that a backtest of CoVaR has.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from vinestress.arrays import Floats, Mask

# Counts of exceedances less likely than exp(-46) = 1e-20 are left out of the sums.
_LEAST_LOG_PROBABILITY = -46.0
# Two statistics this close are the same one, reached by different rounding.
_TIE = 1e-9


@dataclass(frozen=True)
class Coverage:
    """`kupiec` tests the rate, `independence` the clustering, and `christoffersen`, their sum, both."""

    kupiec: float
    kupiec_p: float
    independence: float
    independence_p: float
    christoffersen: float
    christoffersen_p: float


def _best_fit(misses: Any, hits: Any) -> Floats:
    """The log-likelihood of so many misses and hits at their own rate."""
    return xlogy(misses, misses) + xlogy(hits, hits) - xlogy(misses + hits, misses + hits)


def _kupiec(days: int, hits: Any, rate: float) -> Floats:
    return np.maximum(2 * (_best_fit(days - hits, hits) - xlogy(hits, rate) - xlogy(days - hits, 1 - rate)), 0)


def _independence(stay_calm: Any, start: Any, stop: Any, go_on: Any) -> Floats:
    """From the counts of the four transitions between a miss and a hit."""
    markov = _best_fit(stay_calm, start) + _best_fit(stop, go_on)
    return np.maximum(2 * (markov - _best_fit(stay_calm + stop, start + go_on)), 0)


def _log_choose(n: Any, k: Any) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _arrangements(days: int, hits: int) -> tuple[Floats, Floats]:
    """The independence statistics that `hits` in `days` can give, and their chances when every order is as likely.

    A statistic depends only on the number of runs of hits, and on whether the first and the last day are hits.
    """
    if hits in (0, days):
        return np.zeros(1), np.ones(1)
    misses = days - hits
    runs, first, last = (axis.ravel() for axis in np.mgrid[1 : min(hits, misses + 1) + 1, :2, :2])
    gaps = runs + 1 - first - last
    runs, first, last, gaps = (values[(gaps >= 1) & (gaps <= misses)] for values in (runs, first, last, gaps))
    ways = _log_choose(hits - 1, runs - 1) + _log_choose(misses - 1, gaps - 1) - _log_choose(days, hits)
    return _independence(misses - gaps, runs - first, runs - last, hits - runs), np.exp(ways)


def coverage(exceeded: Mask, rate: float) -> Coverage:
    """Test a sequence of exceedances against independent ones that each have probability `rate`.

    The p-value of `independence` is given the number of exceedances, so it holds whatever their true rate is.
    """
    days, hits = len(exceeded), int(exceeded.sum())
    kupiec = float(_kupiec(days, hits, rate))
    independence = float(_independence(*np.bincount(2 * exceeded[:-1] + exceeded[1:], minlength=4)))

    counts = np.arange(days + 1)
    log_chances = _log_choose(days, counts) + xlogy(counts, rate) + xlogy(days - counts, 1 - rate)
    each_kupiec = _kupiec(days, counts, rate)
    joint_p = 0.0
    for count in np.flatnonzero(log_chances > _LEAST_LOG_PROBABILITY).tolist():
        lacking = kupiec + independence - each_kupiec[count]
        joint_p += np.exp(log_chances[count]) * _chance_of_clustering(days, count, lacking)
    return Coverage(
        kupiec,
        min(float(np.exp(log_chances[each_kupiec >= kupiec - _TIE]).sum()), 1.0),
        independence,
        _chance_of_clustering(days, hits, independence),
        kupiec + independence,
        min(float(joint_p), 1.0),
    )


def _chance_of_clustering(days: int, hits: int, statistic: float) -> float:
    if statistic <= _TIE:
        return 1.0
    statistics, chances = _arrangements(days, hits)
    return min(float(chances[statistics >= statistic - _TIE].sum()), 1.0)
