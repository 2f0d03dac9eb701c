"""Gaussian and Student t pairs."""

import numpy as np
from scipy.special import betaln, gammaln, ndtr, ndtri, stdtr, stdtrit

from vinestress.arrays import Floats
from vinestress.copulas.pairs.base import Evaluation

Parameter = float | Floats
# With few degrees of freedom SciPy's t quantile fails in tails thinner than this, where a power law is exact.
_POWER_LAW = 1e-100


def gaussian_log_density(x: Floats, y: Floats, rho: Parameter) -> Floats:
    return (x**2 - (x - rho * y) ** 2 / (1 - rho**2) - np.log1p(-(rho**2))) / 2


def gaussian(x: Floats, y: Floats, rho: float) -> Evaluation:
    rest = np.sqrt(1 - rho**2)
    return (x - rho * y) / rest, (y - rho * x) / rest, gaussian_log_density(x, y, rho)


def gaussian_inverse(w: Floats, y: Floats, rho: float) -> tuple[Floats, Floats]:
    rest = np.sqrt(1 - rho**2)
    return rho * y + rest * w, rest * y - rho * w


def elliptical_tau(rho: float, df: float = np.inf) -> float:
    return float(2 / np.pi * np.arcsin(rho))


def t_of_score(score: Floats, df: Parameter) -> Floats:
    """The t quantile at a normal score, taken in the lower tail, where probabilities are fine-grained."""
    tail = ndtr(-np.abs(score))
    size = np.abs(stdtrit(df, tail))
    if tail.min(initial=1) < _POWER_LAW:
        log_size = -(np.log(tail * df) + betaln(df / 2, 0.5)) / df
        size = np.where(log_size > 20, np.sqrt(df) * np.exp(log_size), size)
    return np.copysign(size, score)


def score_of_t(t: Floats, df: float) -> Floats:
    return np.copysign(ndtri(np.maximum(stdtr(df, -np.abs(t)), np.finfo(float).tiny)), t)


def student_constant(df: Parameter) -> Floats:
    """The part of a t pair's log density that depends on its degrees of freedom alone."""
    return gammaln(df / 2 + 1) + gammaln(df / 2) - 2 * gammaln((df + 1) / 2)


def _spread(given: Floats, rho: float, df: float) -> Floats:
    return np.hypot(given, np.sqrt(df)) * np.sqrt((1 - rho**2) / (df + 1))


def student(x: Floats, y: Floats, rho: float, df: float) -> Evaluation:
    s, t = t_of_score(x, df), t_of_score(y, df)
    log_density = (
        student_constant(df)
        - np.log1p(-(rho**2)) / 2
        - (df / 2 + 1) * np.log1p(((s - rho * t) ** 2 / (1 - rho**2) + t**2) / df)
        + (df + 1) / 2 * (np.log1p(s**2 / df) + np.log1p(t**2 / df))
    )
    first, second = (s - rho * t) / _spread(t, rho, df), (t - rho * s) / _spread(s, rho, df)
    return score_of_t(first, df + 1), score_of_t(second, df + 1), log_density


def student_inverse(w: Floats, y: Floats, rho: float, df: float) -> tuple[Floats, Floats]:
    t = t_of_score(y, df)
    s = rho * t + _spread(t, rho, df) * t_of_score(w, df + 1)
    return score_of_t(s, df), score_of_t((t - rho * s) / _spread(s, rho, df), df + 1)
