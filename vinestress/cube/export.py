"""Write a selection of a cube to a file that other programs read, with its units."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from vinestress.cube.query import to_table
from vinestress.errors import InputError

_MOST_SHEET_ROWS = 2**20 - 1


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is whole, so that no reader ever meets half of it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".writing-", dir=target.parent)
    except OSError as error:
        raise InputError(f"{target}: cannot write there: {error.strerror}.") from None
    with scratch as folder:
        draft = Path(folder) / target.name
        yield draft
        draft.replace(target)


def _legend(selection: xr.Dataset) -> list[dict[str, str]]:
    return [
        {"variable": str(name), "meaning": values.attrs.get("long_name", ""), "unit": values.attrs.get("units", "")}
        for name, values in selection.items()
    ]


def write_parquet(selection: xr.Dataset, path: Path) -> None:
    """The long table of `to_table`. pandas reads the units back as `attrs`."""
    table = to_table(selection)
    table.attrs = {"variables": _legend(selection)}
    table.to_parquet(path, index=False)


def write_xlsx(selection: xr.Dataset, path: Path) -> None:
    """The long table on one sheet and the units on another. A name is always text, never a formula or a link."""
    table = to_table(selection)
    if len(table) > _MOST_SHEET_ROWS:
        raise InputError(
            f"{len(table):,} rows don't fit on a sheet, which takes {_MOST_SHEET_ROWS:,}. "
            "Select fewer, or write .parquet, .nc or .csv."
        )
    with pd.ExcelWriter(path, engine="xlsxwriter", datetime_format="yyyy-mm-dd") as writer:
        for name, frame in (("values", table), ("variables", pd.DataFrame(_legend(selection)))):
            sheet = writer.book.add_worksheet(name)
            # The option strings_to_formulas = False would still let "{=...}" through as an array formula.
            sheet.add_write_handler(str, _write_text)
            frame.to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
            sheet.set_column(0, frame.shape[1] - 1, 16)


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> int | None:
    return sheet.write_string(row, column, text, *style) if text else None


def write_netcdf(selection: xr.Dataset, path: Path) -> None:
    """The labelled arrays as netCDF-4, with the cube's attributes; those that are tables become JSON text."""
    plain = selection.drop_encoding().copy()
    plain.attrs = {
        key: value if isinstance(value, str | int | float) and not isinstance(value, bool) else json.dumps(value)
        for key, value in selection.attrs.items()
    }
    for name, labels in selection.coords.items():
        if labels.dtype.kind in "OUT":
            plain.coords[name] = (labels.dims, labels.to_numpy().astype(object), labels.attrs)
    plain.to_netcdf(path, engine="h5netcdf")


WRITERS = {".parquet": write_parquet, ".xlsx": write_xlsx, ".nc": write_netcdf}
