"""What can be asked of one column of a copula: a value, or a region."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from scipy.special import ndtr, ndtri

from vinestress.arrays import Floats
from vinestress.errors import InputError


@dataclass(frozen=True)
class _Threshold:
    quantile: float

    def __post_init__(self) -> None:
        if not (isinstance(self.quantile, Real) and 0 < self.quantile < 1):
            raise InputError(f"{self!r}: a quantile lies strictly between 0 and 1, such as 0.99.")


class At(_Threshold):
    """U = quantile."""

    @property
    def bounds(self) -> tuple[float, float]:
        return self.quantile, self.quantile


class Above(_Threshold):
    """U >= quantile."""

    @property
    def bounds(self) -> tuple[float, float]:
        return self.quantile, 1.0


class Below(_Threshold):
    """U <= quantile."""

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, self.quantile


@dataclass(frozen=True)
class Between:
    """lower <= U <= upper."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not 0 < self.lower < self.upper < 1:
            raise InputError(f"{self!r} is impossible: it needs 0 < lower < upper < 1.")

    @property
    def bounds(self) -> tuple[float, float]:
        return self.lower, self.upper


Condition = At | Above | Below | Between
Given = Mapping[int, Condition]


def check_given(given: Given | None, dim: int) -> dict[int, Condition]:
    """The conditions in column order, or an `InputError` that names the one that is wrong."""
    for column, condition in (given or {}).items():
        if not (isinstance(column, Integral) and 0 <= int(column) < dim):
            raise InputError(f"given: there is no column {column!r}. This copula's columns are 0 to {dim - 1}.")
        if not isinstance(condition, Condition):
            raise InputError(f"given: column {column} has {condition!r}. Write At(q), Above(q) or Below(q).")
    return {int(column): condition for column, condition in sorted((given or {}).items())}


def confine(noise: Floats, condition: Condition) -> Floats:
    """Map standard normal `noise`, monotonically, to the normal scores of a uniform that meets `condition`."""
    lower, upper = condition.bounds
    if lower == upper:
        return np.full_like(noise, ndtri(lower))
    # Work from the nearer tail, where floating point is fine-grained.
    if lower + upper > 1:
        return -ndtri(1 - upper + (upper - lower) * ndtr(-noise))
    return ndtri(lower + (upper - lower) * ndtr(noise))
