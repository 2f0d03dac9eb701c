"""`vinestress horizon`."""

from typing import Annotated

import typer

from vinestress.cli.options import DateOption, LevelOption, ModelsOption, SpecArgument
from vinestress.cli.output import Format, FormatOption, print_frame, show


def horizon(
    spec: SpecArgument,
    date: DateOption = None,
    model: ModelsOption = None,
    days: Annotated[int | None, typer.Option(help="The horizon, in observations. The spec's by default.")] = None,
    crisis: Annotated[
        float | None,
        typer.Option(help="The system's fall that counts as a crisis, such as 0.1. The spec's by default."),
    ] = None,
    level: LevelOption = None,
    paths: Annotated[int | None, typer.Option(help="The number of paths. The spec's by default.")] = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Show portfolio VaR, stress return, MES, long-run MES and SRISK."""
    from vinestress.analysis.horizon import horizon as compute

    figures = compute(spec, date, models=model, days=days, crisis=crisis, level=level, paths=paths)
    for severity in figures["severity"].to_numpy().tolist():
        figures[f"stress_return_{severity}"] = figures["stress_return"].sel(severity=severity, drop=True)
    figures = figures.drop_dims("severity")
    of_system = [name for name in figures.data_vars if figures[name].dims == ("model",)]
    table = figures.to_dataframe(["model", "stressed"]).reset_index()
    own = ["model", "stressed", "sector", *(name for name in figures.data_vars if name not in of_system)]
    if format is not Format.TABLE:
        print_frame(table[["date", *own, *of_system]], format)
        return
    about = figures.attrs
    in_crisis = f"; a crisis is a fall of {100 * about['crisis']:g}%" if "lrmes" in figures else ""
    show(
        f"Losses over the {about['days']} periods after {table['date'][0].date()}, at level {about['level']}{in_crisis}"
    )
    show()
    print_frame(table[["model", *of_system]].drop_duplicates("model"))
    show()
    print_frame(table[own])
