"""The margins that a spec can name. A new one is one module with a `Model`, and one line of `_MODELS`."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vinestress.errors import InputError, suggest
from vinestress.margins.base import Margin, Model
from vinestress.spec import Margins, Table, parse_table

_MODELS = {
    "garch": "garch:MODEL",
    "kernel": "kernel:MODEL",
    "evt": "evt:MODEL",
    "empirical": "empirical:MODEL",
}
MARGIN_NAMES = tuple(_MODELS)
# The shortest window that a spec allows, at the smallest share of it that a member may have.
_FEWEST_OBSERVATIONS = 15


@dataclass(frozen=True)
class ChosenMargin:
    """A margin with its options filled in. `model` is its name in the registry."""

    model: str
    options: Table

    @property
    def needs_market(self) -> bool:
        return _model(self.model).needs_market(self.options)

    def fit(self, losses: ArrayLike, market: ArrayLike | None = None) -> Margin:
        """Fit one series, skipping its NaNs. Without `market`, a market-adjusted mean is a constant one."""
        series = np.asarray(losses, dtype=float)
        index = np.asarray(market, dtype=float) if market is not None and self.needs_market else None
        if series.ndim != 1 or (index is not None and index.shape != series.shape):
            raise InputError("A margin takes one series of losses, and the market's losses on the same dates.")
        if np.isinf(series).any() or (index is not None and np.isinf(index).any()):
            raise InputError("A loss is infinite. Write NaN where there is no usable observation.")
        seen = ~np.isnan(series if index is None else series + index)
        if seen.sum() < _FEWEST_OBSERVATIONS:
            raise InputError(f"A margin needs {_FEWEST_OBSERVATIONS} observations, but the series has {seen.sum()}.")
        if np.ptp(series[seen]) == 0:
            raise InputError(f"Every loss of the series is {series[seen][0]:g}, so it has no distribution to fit.")
        return _model(self.model).fit(series[seen], None if index is None else index[seen], self.options)

    def load(self, stored: dict[str, Any]) -> Margin:
        return _model(self.model).load(stored)

    def to_table(self) -> dict[str, Any]:
        """The `[margins]` table that spells out every option."""
        return {"model": self.model, **self.options.model_dump(mode="json")}


def _model(name: str) -> Model:
    module, attribute = _MODELS[name].split(":")
    return getattr(import_module(f"vinestress.margins.{module}"), attribute)


def choose_margin(table: Margins | str = "garch", **options: Any) -> ChosenMargin:
    """The margin of a spec's `[margins]` table, or of a name and options: `choose_margin("garch", mean="ar")`."""
    name, given = (table, options) if isinstance(table, str) else (table.model, table.options | options)
    if name not in _MODELS:
        raise InputError(f"margins.model: there is no margin {name!r}. {suggest(name, MARGIN_NAMES)}")
    return ChosenMargin(name, parse_table(_model(name).options, given, f"margins ({name})"))
