"""`vinestress query`."""

import math
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vinestress.cli.output import Format, FormatOption, print_frame, say
from vinestress.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

CubeArgument = Annotated[str, typer.Argument(metavar="CUBE", help="The cube: a folder, or an s3:// address.")]

_TEXT_FILES = {".csv": Format.CSV, ".json": Format.JSON}
# Aligning a table takes every row in memory as text; beyond this, nobody meant to read it on a screen.
_MOST_TABLE_ROWS = 1_000_000


def _several(metavar: str, what: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{what} Repeat it, or separate with commas.")


def query(
    cube: CubeArgument,
    variables: Annotated[
        list[str] | None, typer.Argument(metavar="VARIABLE...", help="Leave out to list what the cube has.")
    ] = None,
    date: Annotated[
        str | None, typer.Option(metavar="D", help="2008-09-12, 2008-09, 2008, FROM:TO or latest. Default: all.")
    ] = None,
    stressed: Annotated[list[str] | None, _several("NAME", "A stressed institution.")] = None,
    affected: Annotated[list[str] | None, _several("NAME", "An affected institution.")] = None,
    scenario: Annotated[list[str] | None, _several("NAME", "A scenario of a what-if cube.")] = None,
    sector: Annotated[
        list[str] | None, _several("NAME", "A sector: stressed in a sweep, affected in a what-if.")
    ] = None,
    region: Annotated[list[str] | None, _several("NAME", "A region, likewise.")] = None,
    severity: Annotated[list[str] | None, _several("S", "A severity, such as 0.99.")] = None,
    model: Annotated[list[str] | None, _several("M", "A model.")] = None,
    count: Annotated[list[str] | None, _several("K", "The k of at_least.")] = None,
    format: FormatOption = Format.TABLE,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .csv, .json, .parquet, .xlsx or .nc file instead.")
    ] = None,
) -> None:
    """Print or export values of a cube."""
    import pandas as pd

    from vinestress.cube import open_cube
    from vinestress.cube.export import WRITERS
    from vinestress.cube.query import select, to_table

    if out and out.suffix.lower() not in (endings := [*_TEXT_FILES, *WRITERS]):
        raise InputError(f"--out {out}: the name must end in {', '.join(endings)}, which sets the file's format.")
    if out and format is not Format.TABLE and _TEXT_FILES.get(out.suffix.lower()) is not format:
        raise InputError(f"--out {out}: the ending sets the file's format, and it isn't {format}. Leave out --format.")
    dataset = open_cube(cube)
    if not variables and not out:
        rows = [
            (name, " ".join(map(str, values.dims)), values.attrs.get("units"), values.attrs.get("long_name"))
            for name, values in sorted(dataset.items())
        ]
        print_frame(pd.DataFrame(rows, columns=["variable", "dimensions", "unit", "meaning"]), format)
        return
    selection = select(
        dataset,
        variables or [],
        date=date,
        stressed=stressed or None,
        affected=affected or None,
        scenario=scenario or None,
        sector=sector or None,
        region=region or None,
        severity=severity or None,
        model=model or None,
        count=count or None,
    )
    if out:
        _export(selection, out)
        say(f"Wrote {out}")
    elif format is Format.TABLE and (size := math.prod(selection.sizes.values())) > _MOST_TABLE_ROWS:
        raise InputError(f"That is {size:,} rows. Narrow it with --date, --model and the like, or use --out FILE.")
    else:
        print_frame(to_table(selection), format)


def _export(selection: "xr.Dataset", out: Path) -> None:
    from vinestress.cube.export import WRITERS, replacing
    from vinestress.cube.query import to_table

    ending = out.suffix.lower()
    with replacing(out) as draft:
        if ending in WRITERS:
            WRITERS[ending](selection, draft)
        else:
            with draft.open("w", encoding="utf-8", newline="") as file, redirect_stdout(file):
                print_frame(to_table(selection), _TEXT_FILES[ending])
