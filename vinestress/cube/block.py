"""What one piece of work hands to the cube."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import pandas as pd
import xarray as xr


class Status(IntEnum):
    """The state of a cell."""

    PENDING = 0
    OK = 1
    INACTIVE = 2
    FAILED = 3


@dataclass(frozen=True)
class Failure:
    """Why cells failed. `subject` is the stressed institution or the scenario; None means all of them."""

    date: pd.Timestamp
    model: str
    subject: str | None
    reason: str


@dataclass(frozen=True, eq=False)
class Block:
    """The results of some dates that share one fit, placed by their labels and never by position.

    Attributes:
        values: the cube's variables, `status` among them, on some of its labels. NaN where there is no value.
        refit_date: the date of the fit.
        fits: JSON values by name: "margins", and "copula/LABEL" for each model that was fitted.
        failures: a reason for every failed cell.
        notes: what the user should know of these dates, such as a margin's fallback; one sentence each.
    """

    values: xr.Dataset
    refit_date: pd.Timestamp
    fits: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    failures: tuple[Failure, ...] = ()
    notes: tuple[str, ...] = ()
