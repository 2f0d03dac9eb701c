"""A view is a figure or table whose numbers are left open until a date, severity and model are chosen.

It is written once, as plotly's JSON with a `Pick` wherever numbers go. `fill` resolves those for a notebook, and
assets/page.js does the same in the report. Neither computes anything: they only slice arrays.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

#: The position chosen on each axis that has a selector.
Choice = Mapping[str, int]


@dataclass(frozen=True, eq=False)
class Values:
    """Numbers for every choice, which a report keeps to `decimals`; or, with `labels`, positions in that list."""

    array: xr.DataArray
    decimals: int = 0
    labels: Sequence[Any] | None = None

    @classmethod
    def listing(cls, axis: str, labels: Sequence[Any]) -> "Values":
        """One label for each position of `axis`."""
        return cls(xr.DataArray(np.arange(len(labels)), dims=axis), labels=list(labels))

    @classmethod
    def worded(cls, array: xr.DataArray, word: Callable[[float], str]) -> "Values":
        """`word` of each number. It is called once for each distinct one, so round them first."""
        codes, distinct = pd.factorize(array.to_numpy().ravel(), sort=True)
        positions = array.copy(data=codes.reshape(array.shape))
        return cls(positions.where(positions >= 0), labels=[word(value) for value in distinct])

    def pick(self, *along: str, order: "Values | None" = None, **at: int) -> "Pick":
        return Pick(self, along, at, order)


@dataclass(frozen=True, eq=False)
class Pick:
    """A slice of `values`: whole `along` some axes, fixed `at` positions on others, and as chosen on the rest.

    The last axis of `order` lists the positions to take along the first of `along`; its NaNs are skipped.
    """

    values: Values
    along: tuple[str, ...]
    at: Choice
    order: Values | None

    def resolve(self, choice: Choice) -> Any:
        array, labels = self.values.array, self.values.labels
        positions = {**choice, **self.at}
        sliced = array.isel({axis: positions[str(axis)] for axis in array.dims if axis not in self.along})
        numbers = sliced.transpose(*self.along).to_numpy()
        if self.order:
            taken = self.order.pick(str(self.order.array.dims[-1])).resolve(choice)
            numbers = numbers[[int(position) for position in taken if position is not None]]
        known = np.isfinite(numbers)
        if labels is not None:
            numbers = np.array([*labels, None], object)[np.where(known, numbers, -1).astype(int)]
        return np.where(known, numbers, np.array(None)).tolist()


@dataclass(frozen=True)
class Column:
    """A column of a table: text, or numbers shown to their `decimals`."""

    heading: str
    cells: Pick
    signed: bool = False


@dataclass(frozen=True, eq=False)
class View:
    """A titled figure, with a table behind it.

    Attributes:
        about: how to read it, in plain words.
        shows: the selectors that it follows, which its caption names.
        fixed: what its caption says of labels that no selector changes.
        needs: where all of this is missing, there is nothing to draw.
        aspect: the most height for a unit of width, so that a round figure leaves no gap on a narrow screen.
        least_width: in pixels; on a narrower screen the figure scrolls sideways.
    """

    key: str
    title: str
    about: str
    figure: dict[str, Any] | None = None
    table: Sequence[Column] = field(default_factory=tuple)
    shows: tuple[str, ...] = ()
    fixed: str = ""
    needs: Pick | None = None
    aspect: float | None = None
    least_width: int = 0


def substitute(part: Any, resolve: Callable[[Pick], Any]) -> Any:
    """`part` of a figure, with each `Pick` in it replaced."""
    if isinstance(part, Pick):
        return resolve(part)
    if isinstance(part, dict):
        return {key: substitute(value, resolve) for key, value in part.items()}
    if isinstance(part, list | tuple):
        return [substitute(value, resolve) for value in part]
    return part


def fill(view: View, choice: Choice) -> dict[str, Any]:
    """The view's figure for one choice, at full precision."""
    return substitute(view.figure, lambda pick: pick.resolve(choice))
