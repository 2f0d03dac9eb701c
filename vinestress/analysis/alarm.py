"""The indicator's alarm line: a quantile of its own past.

Chen and Khashanah take the line from the whole sample. Here the line of a date uses earlier dates only, so a later
date never changes it, and an alarm in a backfill is one that would have been raised on the day.
"""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from vinestress.cube.query import When, day, find_dates, find_label
from vinestress.errors import InputError
from vinestress.spec import Daily

_USUAL_MODEL = "rvine"
_USUAL_SEVERITY = 0.95


@dataclass(frozen=True)
class AlarmState:
    """The indicator on one date, against its own past. Values are losses: 0.03 means 3%.

    Attributes:
        previous_date, change: the last earlier date with a value, and the indicator's rise since then.
        history: how many earlier dates have a value.
        percentile: the share of those that were lower, from 0 to 1.
        line: the `quantile` of those; None while there are too few.
        alarm: whether the indicator is above the line.
        since: the first date of the unbroken run of alarms that this one belongs to.
    """

    date: dt.date
    model: str
    severity: float
    indicator: float
    previous_date: dt.date | None
    change: float | None
    history: int
    percentile: float | None
    quantile: float
    line: float | None
    alarm: bool
    since: dt.date | None


def headline(cube: xr.Dataset, model: str | None = None, severity: str | float | None = None) -> tuple[str, float]:
    """The model and severity to quote: those given, or else rvine (failing that, the first) and the nearest to 0.95."""
    models, severities = cube["model"].to_numpy().tolist(), cube["severity"].to_numpy().tolist()
    if model is None:
        model = _USUAL_MODEL if _USUAL_MODEL in models else models[0]
    if severity is None:
        severity = min(severities, key=lambda value: (round(abs(value - _USUAL_SEVERITY), 12), -value))
    return find_label(cube, "model", model), find_label(cube, "severity", severity)


def alarm_history(indicator: pd.Series, daily: Daily | None = None) -> pd.DataFrame:
    """For each date of `indicator`: `indicator`, `change`, `history`, `percentile`, `line` and `alarm`.

    The columns are those of `AlarmState`. The line is the `daily.alarm_quantile` of all earlier values, linearly
    interpolated, once there are `daily.alarm_history` of them. Dates without a value are skipped, and raise no alarm.
    """
    daily = daily or Daily()
    known = indicator.dropna()
    history = pd.Series(np.arange(len(known)), known.index)
    table = pd.DataFrame(
        {
            "indicator": known,
            "change": known.diff(),
            "history": history,
            "percentile": (known.expanding().rank(method="min") - 1) / history.where(history > 0),
            "line": known.expanding(daily.alarm_history).quantile(daily.alarm_quantile).shift(),
        }
    ).reindex(indicator.index)
    table["history"] = indicator.notna().cumsum().shift(fill_value=0)
    table["alarm"] = table["indicator"] > table["line"]
    return table


def alarm_state(cube: xr.Dataset, daily: Daily | None = None, date: When = "latest") -> AlarmState:
    """The headline indicator of a sweep on `date`, with the model, severity and alarm settings of `[daily]`."""
    daily = daily or Daily()
    if "indicator" not in cube:
        raise InputError("Only a sweep has an indicator, and this cube holds what-if scenarios.")
    model, severity = headline(cube, daily.model, daily.severity)
    chosen = cube.sel(model=model, severity=severity)
    last = find_dates(chosen, date)[-1]
    table = alarm_history(chosen["indicator"].sel(date=slice(None, last)).to_series(), daily).dropna(subset="indicator")
    if last not in table.index:
        raise InputError(
            f"There is no indicator for {model} at severity {severity} on {day(last)}. "
            "`vinestress status` shows what is pending or failed."
        )
    row = table.loc[last]
    run = table.index[table["alarm"][::-1].cummin()[::-1]]
    change, percentile, line = (
        None if pd.isna(row[key]) else float(row[key]) for key in ("change", "percentile", "line")
    )
    return AlarmState(
        date=last.date(),
        model=model,
        severity=severity,
        indicator=float(row["indicator"]),
        previous_date=table.index[-2].date() if len(table) > 1 else None,
        change=change,
        history=int(row["history"]),
        percentile=percentile,
        quantile=daily.alarm_quantile,
        line=line,
        alarm=bool(row["alarm"]),
        since=run[0].date() if len(run) else None,
    )
