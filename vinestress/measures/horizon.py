"""Figures over several periods, from weighted paths of summed log losses, which lie along the last axis."""

import math
from itertools import pairwise

import numpy as np

from vinestress.arrays import Floats, Ints
from vinestress.kernels.selection import partition_rows

# A simple return is the exponential of a heavy-tailed log return, and so has no mean: one wild path would decide it.
# Counting a gain up to a doubling mirrors the most that can be lost.
LARGEST_GAIN = 1.0


def effective_size(weights: Floats) -> float:
    """How many equally weighted paths these are worth: (sum w)^2 / sum w^2."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def weighted_tail(losses: Floats, weights: Floats, level: float) -> tuple[float, float]:
    """VaR = the `level` quantile of the loss, and ES = the mean loss beyond it."""
    order = np.argsort(losses, kind="stable")
    ordered, shares = losses[order], weights[order] / weights.sum()
    var = float(np.interp(level, np.cumsum(shares) - shares / 2, ordered))
    return var, var + float((shares * np.maximum(ordered - var, 0)).sum()) / (1 - level)


def weighted_var_se(losses: Floats, weights: Floats, level: float, edges: Ints) -> float:
    """The standard error of the VaR, from its spread between the independent batches that `edges` marks."""
    each = [weighted_tail(losses[start:stop], weights[start:stop], level)[0] for start, stop in pairwise(edges)]
    return float(np.std(each, ddof=1) / math.sqrt(len(each)))


def weighted_mean(values: Floats, weights: Floats, edges: Ints) -> tuple[Floats, Floats]:
    """Each row's weighted mean, and its standard error from the independent batches that `edges` marks."""
    sums, masses = np.add.reduceat(values * weights, edges[:-1], axis=-1), np.add.reduceat(weights, edges[:-1])
    mean = sums.sum(axis=-1) / masses.sum()
    gaps = sums - mean[..., None] * masses
    return mean, np.sqrt((gaps**2).sum(axis=-1) * len(masses) / (len(masses) - 1)) / masses.sum()


def tail_weights(system: Floats, level: float) -> Floats:
    """1 on the worst share 1 - `level` of equally weighted draws. Draws on the edge share what is left.

    MES = E[the institution's loss | the system's loss >= its VaR] is the mean under these weights.
    """
    edge = min(math.floor(level * len(system)), len(system) - 1)
    work = np.array([system], dtype=float)
    partition_rows(work, edge)
    threshold = work[0, edge]
    beyond, tied = system > threshold, system == threshold
    return beyond + tied * (len(system) * (1 - level) - beyond.sum()) / tied.sum()


def value_lost(log_losses: Floats) -> Floats:
    """The fraction of value lost, 1 - exp(-loss), with a gain counted up to `LARGEST_GAIN`.

    LRMES = E[the fraction that the institution loses | the system loses at least `crisis`] (Brownlees and Engle, 2017).
    """
    return -np.expm1(np.minimum(-log_losses, math.log1p(LARGEST_GAIN)))


def srisk(lrmes: Floats, market_value: Floats, debt: Floats, capital_ratio: float) -> Floats:
    """The capital missing in a crisis, k debt - (1 - k) (1 - LRMES) market value. Negative is a surplus."""
    return capital_ratio * debt - (1 - capital_ratio) * (1 - lrmes) * market_value
