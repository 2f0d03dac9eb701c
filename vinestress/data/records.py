"""Tables with one record a row: institutions, crises, scenarios, loans."""

import os
from collections.abc import Sequence

import pandas as pd

from vinestress.errors import InputError
from vinestress.spec import Reading


def read_records(
    source: str | os.PathLike[str] | pd.DataFrame,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    reading: Reading | None = None,
    *,
    numbers: Sequence[str] = (),
    dates: Sequence[str] = (),
    others: bool = False,
) -> pd.DataFrame:
    """The `required` columns and those of `optional` that are there, indexed by the row's number in the file.

    Columns in `numbers` are floats (NaN where blank), those in `dates` are dates (NaT), and the rest is text ("").
    With `others`, the remaining columns are kept too, under their own names.
    """
    frame = source.copy() if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=str, na_filter=False)
    for name in required:
        if name not in frame:
            raise InputError(f"{source}: there is no column {name!r}.")
    frame = frame[[name for name in frame if others or name in (*required, *optional)]]
    for name in frame:
        if name in numbers:
            frame[name] = pd.to_numeric(frame[name]).astype(float)
        elif name in dates:
            frame[name] = pd.to_datetime(frame[name])
    return frame.set_axis(pd.RangeIndex(2, len(frame) + 2, name="row"))
