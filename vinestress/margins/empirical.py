"""The `empirical` margin: historical simulation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vinestress.arrays import Floats
from vinestress.margins.base import Model
from vinestress.margins.filtered import FilteredMargin
from vinestress.spec import Table


@dataclass(frozen=True, eq=False)
class Empirical:
    """The i-th of n sorted values is the i / (n + 1) quantile, with straight lines between and nothing beyond."""

    sample: Floats

    @classmethod
    def fit(cls, values: Floats) -> Self:
        return cls(np.sort(values))

    @property
    def _positions(self) -> Floats:
        return np.arange(1, len(self.sample) + 1) / (len(self.sample) + 1)

    def cdf(self, x: Floats) -> Floats:
        """Tied values take their mean rank."""
        highest = np.interp(x, self.sample, self._positions, left=0, right=1)
        lowest = np.interp(np.negative(x), -self.sample[::-1], self._positions[::-1], left=1, right=0)
        return (highest + lowest) / 2

    def quantile(self, probability: Floats) -> Floats:
        return np.interp(probability, self._positions, self.sample)

    def integral(self, lower: float, upper: float) -> float:
        """The area under the quantile function between two probabilities."""
        inner = self._positions[(self._positions > lower) & (self._positions < upper)]
        knots = np.concatenate([[lower], inner, [upper]])
        return float(np.trapezoid(self.quantile(knots), knots))

    def expected_shortfall(self, level: float) -> float:
        return self.integral(level, 1.0) / (1 - level)


class EmpiricalOptions(Table):
    """The empirical margin has no options."""


def _fit(losses: Floats, market: Floats | None, options: EmpiricalOptions) -> FilteredMargin:
    return FilteredMargin.unconditional("empirical", Empirical.fit(losses), losses)


MODEL = Model(EmpiricalOptions, _fit, FilteredMargin.from_dict)
