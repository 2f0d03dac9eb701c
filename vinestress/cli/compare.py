"""`vinestress compare`."""

import json
from enum import StrEnum
from typing import Annotated

import typer

from vinestress.cli.options import DateOption, ModelsOption, SpecArgument
from vinestress.cli.output import Format, FormatOption, print_frame, show, to_records


class Part(StrEnum):
    MODELS = "models"
    VUONG = "vuong"
    FAMILIES = "families"
    PAIRS = "pairs"
    MARGINS = "margins"


_MARGIN_OVERVIEW = ("series", "volatility", "mean", "innovations", "persistence", "df", "skew")
_MARGIN_TESTS = ("ljung_box_p", "arch_lm_p", "ks_p", "fallback")


def compare(
    spec: SpecArgument,
    date: DateOption = None,
    model: ModelsOption = None,
    part: Annotated[
        Part | None, typer.Option(help="Print one table in full. CSV holds one table: models by default.")
    ] = None,
    significance: Annotated[float, typer.Option(help="The p-value below which a Vuong test favours a model.")] = 0.05,
    format: FormatOption = Format.TABLE,
) -> None:
    """Compare the fit of the copulas, and check the margins."""
    from vinestress.analysis.compare import compare as compute

    result = compute(spec, date, models=model, significance=significance)
    if part or format is Format.CSV:
        print_frame(getattr(result, part or Part.MODELS), format)
        return
    dates = {"date": str(result.date.date()), "refit_date": str(result.refit_date.date())}
    if format is Format.JSON:
        tables = {str(name): to_records(getattr(result, name)) for name in Part}
        print(json.dumps({**dates, "observations": result.observations, **tables}, indent=1))
        return
    show(f"In force on {dates['date']}: fitted on {dates['refit_date']} to {result.observations} observations")
    sections = {
        "Copulas (lower AIC and BIC are better)": result.models,
        "Vuong tests (a positive statistic speaks for the first)": result.vuong,
        "Pair families": result.families,
        "Margins (a small p-value shows a misfit)": result.margins.filter([*_MARGIN_OVERVIEW, *_MARGIN_TESTS]),
    }
    for title, table in sections.items():
        if len(table):
            show(f"\n{title}")
            print_frame(table)
