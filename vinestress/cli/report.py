"""`vinestress report`."""

from pathlib import Path
from typing import Annotated

import typer

from vinestress.cli.output import show
from vinestress.cli.query import CubeArgument


def report(
    cube: CubeArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")] = Path("report.html"),
    date: Annotated[str | None, typer.Option(metavar="D", help="The headline's date. Default: the latest.")] = None,
    severity: Annotated[str | None, typer.Option(metavar="S", help="Its severity. Default: that of [daily].")] = None,
    model: Annotated[str | None, typer.Option(metavar="M", help="Its model. Default: that of [daily].")] = None,
    spec: Annotated[
        Path | None,
        typer.Option("--spec", metavar="SPEC", help="Take [daily] and the input files from this spec, not the cube's."),
    ] = None,
) -> None:
    """Write a cube's report: one HTML file that works offline."""
    from vinestress.report import write_report

    show(str(write_report(cube, out, spec, date=date, model=model, severity=severity)))
