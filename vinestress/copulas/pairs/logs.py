"""Arithmetic on logarithms that neither overflows nor cancels, however far into a tail."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from vinestress.arrays import Floats

# Below this, exp(x) vanishes beside 1 in a double.
_NEGLIGIBLE = -37.0


def softplus(x: Floats) -> Floats:
    """log(1 + exp(x))."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_softplus(x: Floats) -> Floats:
    """log(log(1 + exp(x)))."""
    held = np.maximum(x, _NEGLIGIBLE)
    return np.log(softplus(held)) + (x - held)


def log_expm1(x: Floats) -> Floats:
    """log(exp(x) - 1), for positive x."""
    return x + np.log(-np.expm1(-x))


def log_one_minus_exp(log_x: Floats) -> Floats:
    """log(1 - exp(-x)), from log(x)."""
    held = np.clip(log_x, _NEGLIGIBLE, -_NEGLIGIBLE)
    return np.log(-np.expm1(-np.exp(held))) + np.minimum(log_x - held, 0)


def depth(score: Floats) -> Floats:
    """-log(u), which is precise for u near 0 and near 1 alike."""
    return -log_ndtr(score)


def score_of_log_depth(log_depth: Floats) -> Floats:
    """The normal score of u, from log(-log(u))."""
    near_one = log_depth < _NEGLIGIBLE
    score = ndtri_exp(np.where(near_one, log_depth, -np.exp(log_depth)))
    return np.where(near_one, -score, score)
