"""What a stress does to each institution on the copula scale, from (institutions, draws) normal scores."""

import numpy as np
from scipy.special import ndtr, ndtri

from vinestress.arrays import Floats, Mask
from vinestress.measures.tail import quantile_in_place

MOST_COUNTED = 10
# An institution fixed at the severity is in distress, whichever way its score was rounded.
_ROUNDING = 1e-12


def impacts(scores: Floats, level: float) -> tuple[Floats, Floats]:
    """The `level` quantile and the median of each institution's U. Under independence they are `level` and 0.5."""
    # Single precision halves the cost of selection, and is far finer than Monte Carlo error.
    work = scores.astype(np.float32)
    median = quantile_in_place(work, 0.5)
    return ndtr(quantile_in_place(work, level)), ndtr(median)


def in_distress(scores: Floats, severity: float) -> Mask:
    """Whether U >= severity, for each institution and draw."""
    return scores >= ndtri(severity) - _ROUNDING


def distress_probability(distressed: Mask) -> Floats:
    """P(U >= severity) of each institution."""
    return np.array([np.count_nonzero(row) for row in distressed]) / distressed.shape[1]


def count_distressed(distressed: Mask) -> tuple[float, Floats]:
    """The mean number of these institutions in distress, and the probability of at least 1 to `MOST_COUNTED`."""
    counts = distressed.view(np.uint8).sum(axis=0, dtype=np.uint16)
    at_least = np.bincount(counts, minlength=MOST_COUNTED + 1)[::-1].cumsum()[::-1] / len(counts)
    return float(at_least[1:].sum()), at_least[1 : MOST_COUNTED + 1]
