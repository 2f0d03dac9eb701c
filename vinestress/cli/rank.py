"""`vinestress rank`."""

from typing import Annotated

import typer

from vinestress.cli.output import Format, FormatOption, print_frame, say
from vinestress.cli.query import CubeArgument
from vinestress.errors import InputError


def rank(
    cube: CubeArgument,
    by: Annotated[
        str | None,
        typer.Option(
            "--by",
            "--measure",
            metavar="MEASURE",
            help="A variable of the cube, or contribution. Default: delta_covar; with --sectors, impact.",
        ),
    ] = None,
    date: Annotated[
        str, typer.Option(metavar="D", help="A date, or a period to average over: 2008-09, 2008, FROM:TO.")
    ] = "latest",
    against: Annotated[
        str | None, typer.Option(metavar="D", help="Where the change is taken from. Default: the period just before.")
    ] = None,
    severity: Annotated[str | None, typer.Option(metavar="S", help="Default: the nearest to 0.95.")] = None,
    model: Annotated[str | None, typer.Option(metavar="M", help="Default: rvine, or else the first.")] = None,
    top: Annotated[int | None, typer.Option(metavar="N", min=1, help="Show only the first N.")] = None,
    sectors: Annotated[bool, typer.Option("--sectors", help="Show the sector-on-sector impact table instead.")] = False,
    format: FormatOption = Format.TABLE,
) -> None:
    """Rank institutions by systemic importance, on a date or over a period."""
    from vinestress.analysis import ranking
    from vinestress.cube import open_cube

    if sectors and (against or top):
        raise InputError("--against and --top belong to the ranking, not to --sectors. Leave them out.")
    dataset = open_cube(cube)
    if sectors:
        table = ranking.sector_table(dataset, by or "impact", date=date, model=model, severity=severity)
    else:
        table = ranking.rank(dataset, by or "delta_covar", date=date, model=model, severity=severity, against=against)
    about = table.attrs
    change = f"; change against {about['against']}" if about.get("against") else ""
    say(f"{about['measure']}, {about['dates']}, {about['model']}, severity {about['severity']}{change}")
    if sectors:
        print_frame(table.reset_index(allow_duplicates=True), format)
        return
    if table["se"].isna().all():
        say(f"The cube holds no Monte Carlo error for {about['measure']}, so close ranks may be chance.")
    if format is Format.TABLE:
        ties = (table["best"].astype(str) + "-" + table["worst"].astype(str)).where(table["tied"], "")
        table.insert(1, "could_be", ties)
        table = table.drop(columns=["best", "worst", "tied"] + ([] if " to " in about["dates"] else ["dates"]))
    print_frame(table[:top], format)
