"""Keep a report small and quick to write, by holding a heavy view on fewer dates where it must."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from vinestress.arrays import Ints
from vinestress.report.packing import Pack, pack
from vinestress.report.view import View

#: As base64 and beside plotly.js, this many bytes of numbers keep a report under 15 MB.
MOST_BYTES = 9_000_000
# Fewer dates repeat fewer rows and differ more from each other, so bytes fall more slowly than dates.
_SHRINK = 0.85


@dataclass(frozen=True)
class Group:
    """Views built from one heavy `variable`, of which at most `most_values` are read, with a `share` of the bytes."""

    build: Callable[[xr.Dataset], list[View]]
    variable: str
    most_values: int
    share: float


def spread(total: int, count: int, always: Sequence[int] | Ints) -> Ints:
    """About `count` of `total` positions, evenly spread. The first and those in `always` are among them."""
    if count >= total:
        return np.arange(total)
    return np.union1d(np.linspace(0, total - 1, max(count - len(always), 1)).round(), always).astype(np.int64)


def _fit(cube: xr.Dataset, group: Group, budget: float, always: Sequence[int]) -> tuple[list[View], Pack]:
    total = cube.sizes["date"]
    read = spread(total, group.most_values * total // cube[group.variable].size, always)
    views = group.build(cube if len(read) == total else cube.isel(date=read))
    packed, kept, count = pack(views), np.arange(len(read)), len(read)
    while len(packed.content) > budget and count > 1:
        count = int(count * _SHRINK * budget / len(packed.content))
        kept = spread(len(read), count, np.searchsorted(read, always))
        packed = pack(views, kept)
    return views, replace(packed, kept=None if len(kept) == total else read[kept])


def fit_groups(
    cube: xr.Dataset, groups: Sequence[Group], budget: float, always: Sequence[int]
) -> tuple[list[View], list[Pack]]:
    """Build and pack each group within its share of `budget` bytes; what one leaves goes to those after it.

    The dates at the positions in `always` stay in every view.
    """
    views, packs = [], []
    for position, group in enumerate(groups):
        share = group.share / sum(later.share for later in groups[position:])
        built, packed = _fit(cube, group, max(budget, 0) * share, always)
        budget -= len(packed.content)
        views += built
        packs.append(packed)
    return views, packs
