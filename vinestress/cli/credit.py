from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vinestress.cli import reading
from vinestress.cli.output import Format, FormatOption, print_frame, say, show
from vinestress.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class By(StrEnum):
    BANK = "bank"
    SECTOR = "sector"
    MODEL = "model"


def _file(help: str) -> Any:
    return typer.Option(metavar="FILE", help=help)


def credit(
    loans: Annotated[str, typer.Argument(metavar="LOANS", help="The loan book: bank, sector, exposure, pd, lgd.")],
    capital: Annotated[str | None, _file("bank, tier1; optionally tier2, provisions, other_rwa or total_rwa.")] = None,
    correlation: Annotated[str | None, _file("The sectors' correlation matrix.")] = None,
    returns: Annotated[str | None, _file("The sectors' returns, instead of their correlation.")] = None,
    cutoffs: Annotated[str | None, _file("The scenario: sector, and cutoff (a normal score) or quantile.")] = None,
    growth: Annotated[str | None, _file("The sectors' growth history, to calibrate cutoffs to --crisis.")] = None,
    crisis: Annotated[str | None, typer.Option(metavar="FROM:TO", help="Such as 2008Q3:2009Q2.")] = None,
    growth_unit: Annotated[str | None, typer.Option(metavar="U", help="fraction, percent or level.")] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="M", help="gaussian, student, clayton, rvine (all four by default), cvine, dvine."),
    ] = None,
    df: Annotated[float | None, typer.Option(help="Of the t copula: fitted to --returns, else 2.")] = None,
    loading: Annotated[float | None, typer.Option(help="Of a borrower on its sector: 0.34 by default.")] = None,
    asset_correlation: Annotated[float | None, typer.Option(help="Between borrowers; sets the loading.")] = None,
    scaling: Annotated[float, typer.Option(help="The factor on IRB risk-weighted assets.")] = 1.06,
    tier1_share: Annotated[float, typer.Option(help="Of a shortfall, what Tier 1 bears.")] = 0.5,
    minimum_tier1: Annotated[float, typer.Option(help="A bank below this Tier 1 ratio fails.")] = 0.06,
    draws: Annotated[int, typer.Option(help="Of the factors, for each copula.")] = 32_768,
    seed: int = 0,
    by: Annotated[By | None, typer.Option(help="Print one table, with all its figures.")] = None,
    format: FormatOption = Format.TABLE,
    report: Annotated[Path | None, _file("Also write an HTML report.")] = None,
    kind: Annotated[str, typer.Option(metavar="K", help="Of --returns: returns, log-returns or prices.")] = "returns",
    unit: reading.UnitOption = None,
    column: reading.ColumnOption = None,
    sheet: reading.SheetOption = None,
    date_order: reading.DateOrderOption = None,
    decimal: reading.DecimalOption = None,
    encoding: reading.EncodingOption = None,
) -> None:
    """Stress a loan book: PDs, expected loss, risk-weighted assets and capital ratios under several copulas."""
    if (cutoffs is None) == (growth is None) or (growth is None) != (crisis is None):
        raise InputError("Give the scenario once: either --cutoffs FILE, or --growth FILE with --crisis FROM:TO.")
    if (correlation is None) == (returns is None):
        raise InputError("Give the sectors' dependence once: either --correlation FILE or --returns FILE.")
    from vinestress.analysis.credit import calibrate_cutoffs, stress_credit
    from vinestress.spec import Reading, parse_table

    keys = {"column": column, "sheet": sheet, "date_order": date_order, "decimal": decimal, "encoding": encoding}
    how = parse_table(Reading, keys, "options")
    options: dict[str, Any] = {"kind": kind, "unit": unit, "reading": how}
    if model:
        options["models"] = [name.strip() for names in model for name in names.split(",")]
    result = stress_credit(
        loans,
        calibrate_cutoffs(growth, crisis, growth_unit, abs(seed), how) if growth and crisis else str(cutoffs),
        correlation=correlation,
        returns=returns,
        capital=capital,
        df=df,
        loading=loading,
        asset_correlation=asset_correlation,
        scaling=scaling,
        tier1_share=tier1_share,
        minimum_tier1=minimum_tier1,
        draws=draws,
        seed=seed,
        **options,
    )
    if by is None and format is Format.TABLE:
        _show_side_by_side(result)
    else:
        print_frame(_table(result, by or By.BANK), format)
    if report:
        from vinestress.report import write_credit_report

        say(f"Wrote {write_credit_report(result, report)}")


def _table(result: "xr.Dataset", by: By) -> "pd.DataFrame":
    if by is not By.MODEL:
        names = [name for name, variable in result.data_vars.items() if by.value in variable.dims]
        return result[names].to_dataframe([by.value, "model"]).reset_index()
    totals = result[["probability", "probability_se"]].assign(mean_factor=result["mean_factor"].mean("sector"))
    totals = totals.assign(result[["expected_loss", "rwa"]].sum("bank"))
    if "tier1_ratio" in result:
        totals["banks_failing"] = (result["tier1_ratio"] < result.attrs["minimum_tier1"]).sum("bank")
    return totals.assign(result[["ess", "copula", "method"]]).to_dataframe().reset_index()


def _show_side_by_side(result: "xr.Dataset") -> None:
    def percent(title: str, values: "xr.DataArray") -> None:
        show(f"\n{title}")
        table: pd.DataFrame = (100 * values).round(2).to_pandas()
        print_frame(table.dropna(how="all").reset_index())

    stressed = int((result["cutoff"] < float("inf")).sum())
    show(f"Loans: {result.attrs['loans']:,}. Sectors with a cutoff: {stressed} of {result.sizes['sector']}.\n")
    print_frame(_table(result, By.MODEL).drop(columns=["probability_se", "copula"]))
    percent("Probability of default (%)", result["stressed_pd"])
    percent("Expected loss (% of exposure)", result["expected_loss"] / result["exposure"].where(result["exposure"] > 0))
    if "tier1_ratio" in result:
        least, error = 100 * result.attrs["minimum_tier1"], 100 * float(result["tier1_ratio_se"].max())
        percent(f"Tier 1 ratio (%; minimum {least:g}, standard error at most {error:.2g})", result["tier1_ratio"])
