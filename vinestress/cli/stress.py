"""`vinestress stress`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vinestress.cli.options import DateOption, DrawsOption, LevelOption, ModelsOption, SpecArgument
from vinestress.cli.output import Format, FormatOption, print_frame, say, show, to_csv, to_records
from vinestress.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_COLUMNS = {
    "system": ["covar", "covar_se", "delta_covar", "coes", "delta_coes", "stress_loss", "expected_distressed"],
    "sampler": ["probability", "probability_se", "ess", "converged", "stored_fit", "method"],
    "institutions": ["sector", "condition", "impact", "distress_probability", "var", "impact_loss", "mean_loss"],
    "sectors": ["sector_impact", "sector_impact_loss", "sector_mean_loss"],
}
_TITLES = {
    "system": "The system: VaR and ES under the stress, and their rise (losses in logs; 0.03 is about 3%)",
    "sampler": "The scenario's probability, and the sampler",
    "institutions": "Institutions: the {level:g} quantile under the stress, as a quantile (impact) and as a loss",
    "sectors": "Sectors",
}


def stress(
    spec: SpecArgument,
    given: Annotated[
        list[str],
        typer.Option(help='A shock, such as "JPM=0.99", "sector:insurer>=0.95" or "C<=-20%". Repeat it for several.'),
    ],
    date: DateOption = None,
    model: ModelsOption = None,
    severity: Annotated[float, typer.Option(help="The quantile that counts as distress, and of a bare name.")] = 0.95,
    level: LevelOption = None,
    draws: DrawsOption = None,
    method: Annotated[str, typer.Option(help="The sampler. auto is exact wherever that is possible.")] = "auto",
    export: Annotated[Path | None, typer.Option(help="Write every draw to this .csv or .parquet file.")] = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Answer one what-if, from the stored fit where there is one."""
    from vinestress.analysis.stress import stress as answer

    if export and export.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{export}: draws are exported as .csv or .parquet.")
    if export and not export.parent.is_dir():
        raise InputError(f"{export}: there is no folder {export.parent}.")
    result = answer(
        spec, given, date, models=model, severity=severity, level=level, draws=draws, method=method,
        keep_draws=export is not None,
    )  # fmt: skip
    _print(result, format)
    if export:
        frame = _frame(result, ["u", "loss"])
        if export.suffix.lower() == ".csv":
            export.write_text(to_csv(frame), encoding="utf-8")
        else:
            frame.to_parquet(export, index=False)
        say(f"Wrote {result.sizes['draw']:,} draws of each model to {export}")


def _frame(result: "xr.Dataset", columns: list[str]) -> "pd.DataFrame":
    part = result.reset_coords()[columns]
    frame = part.to_dataframe([name for name in ("model", "draw", "affected", "group") if name in part.dims])
    frame = frame.reset_index().rename(columns={"affected": "institution", "group": "sector"})
    return frame.rename(columns=lambda name: name.removeprefix("sector_"))


def _print(result: "xr.Dataset", format: Format) -> None:
    import pandas as pd

    frames = {part: _frame(result, columns) for part, columns in _COLUMNS.items()}
    date = f"{pd.Timestamp(result['date'].item()):%Y-%m-%d}"
    if format is Format.JSON:
        print(json.dumps({"date": date, **result.attrs, **{k: to_records(v) for k, v in frames.items()}}, indent=1))
    elif format is Format.CSV:
        system = frames["system"].merge(frames["sampler"], on="model")
        parts = {"system": system, "institution": frames["institutions"], "sector": frames["sectors"]}
        print_frame(pd.concat(parts, names=["scope"]).reset_index("scope").assign(date=date), format)
    else:
        show(f"Given {' and '.join(result.attrs['given'])}, in the period after {date}")
        for part, frame in frames.items():
            if len(frame):
                show()
                show(_TITLES[part].format(level=result.attrs["level"]))
                print_frame(frame)
