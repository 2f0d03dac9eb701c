"""Pick values out of a cube by the labels that users type: dates, ranges, names, sectors and near misses."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vinestress.cube.block import Status
from vinestress.errors import InputError, suggest, warn

When = str | dt.date | np.datetime64
Labels = str | float | Sequence[str] | Sequence[float] | None

_AXIS_ORDER = ("date", "stressed", "scenario", "severity", "model", "affected", "count")
_ISO_SPAN = re.compile(r"\d{4}(-\d{1,2}){0,2}")
_DATE_FORMS = "Write 2008-09-12, a month (2008-09), a year (2008), FROM:TO or latest."
# The search for the latest finished date reads this many dates at a time, so it stays cheap on a long cube.
_DATES_SCANNED = 32
# With fewer effective draws, a 0.95 quantile rests on under 20 of them.
_FEWEST_EFFECTIVE = 400


def day(date: When) -> str:
    """A date in ISO form."""
    return f"{pd.Timestamp(date):%Y-%m-%d}"


def latest_date(cube: xr.Dataset) -> pd.Timestamp:
    """The last date that has results and no pending cell; failing that, the last with any result."""
    dates, partly_done = cube.indexes["date"], None
    for stop in range(len(dates), 0, -_DATES_SCANNED):
        start = max(stop - _DATES_SCANNED, 0)
        status = cube["status"].isel(date=slice(start, stop)).transpose("date", ...).to_numpy()
        for row in reversed(range(stop - start)):
            if (status[row] == Status.OK).any():
                if not (status[row] == Status.PENDING).any():
                    return dates[start + row]
                partly_done = partly_done or dates[start + row]
    if partly_done is None:
        raise InputError("The cube holds no result for this yet. `vinestress status` shows what is pending or failed.")
    return partly_done


def _latest(cube: xr.Dataset) -> pd.Timestamp:
    latest, last = latest_date(cube), cube.indexes["date"][-1]
    if latest != last:
        warn(f"The latest finished date is {day(latest)}; the cube runs to {day(last)}.")
    return latest


def _span(cube: xr.Dataset, text: str) -> pd.Period:
    if text.casefold() == "latest":
        return _latest(cube).to_period("D")
    try:
        if _ISO_SPAN.fullmatch(text):
            parts = [int(part) for part in text.split("-")]
            return pd.Period(dt.date(*[*parts, 1, 1][:3]), "YMD"[len(parts) - 1])
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a date. {_DATE_FORMS}")


def _on_or_before(cube: xr.Dataset, asked: pd.Timestamp) -> pd.DatetimeIndex:
    dates = cube.indexes["date"]
    found = dates[dates <= asked][-1:]
    if len(found) and found[0] == asked:
        return found
    # Between two dates of a sweep nothing was traded. Anywhere else, a skipped weekday may have been a trading day.
    inside = asked < dates[-1] and "scenario" not in cube.dims
    if len(found) and (inside or np.busday_count(day(found[0] + pd.Timedelta(days=1)), day(asked)) == 0):
        warn(f"The cube has no {day(asked)}; using {day(found[0])}, its last trading day before that.")
        return found
    nearest = dates[np.abs(dates - asked).argmin()]
    raise InputError(
        f"The cube has no {day(asked)}. Its dates run from {day(dates[0])} to {day(dates[-1])}, "
        f"and the nearest is {day(nearest)}."
    )


def find_dates(cube: xr.Dataset, when: When) -> pd.DatetimeIndex:
    """The cube's dates that `when` stands for: a day, a month, a year, `latest`, or `FROM:TO` with both ends included.

    Either end of a range may be left out. A holiday stands for the last trading day before it, with a warning.
    """
    dates = cube.indexes["date"]
    if not len(dates):
        raise InputError("The cube has no date yet. Fill it with `vinestress run`.")
    text = when.strip() if isinstance(when, str) else day(when)
    if ":" in text:
        first, _, last = (part.strip() for part in text.partition(":"))
        start = _span(cube, first).start_time if first else pd.Timestamp.min
        end = _span(cube, last).end_time if last else pd.Timestamp.max
        if start > end:
            raise InputError(f"The range {text!r} ends before it starts. Write {last}:{first}.")
    else:
        span = _span(cube, text)
        start, end = span.start_time, span.end_time
        if span.freqstr == "D":
            return _on_or_before(cube, start)
    found = dates[(dates >= start) & (dates <= end)]
    if not len(found):
        raise InputError(f"The cube has no date in {text}. Its dates run from {day(dates[0])} to {day(dates[-1])}.")
    return found


def _items(wanted: Labels, known: Sequence[Any]) -> list[Any]:
    """One item or several; text is split at commas unless it is itself a known name."""
    items: list[Any] = []
    for item in wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]:
        items += [part.strip() for part in item.split(",")] if isinstance(item, str) and item not in known else [item]
    return items


def _match(item: Any, known: Sequence[Any], what: str) -> Any:
    if item in known:
        return item
    if known and not isinstance(known[0], str):
        try:
            matches = [label for label in known if np.isclose(label, float(item), rtol=1e-12, atol=0)]
        except ValueError:
            matches = []
        if not matches:
            raise InputError(f"The cube has no {what} {item}. Choose from {', '.join(map(str, known))}.")
        return matches[0]
    matches = [label for label in known if label.casefold() == str(item).casefold()]
    if len(matches) != 1:
        raise InputError(f"The cube has no {what} {item!r}. {suggest(str(item), known)}")
    return matches[0]


def find_labels(cube: xr.Dataset, coordinate: str, wanted: Labels) -> list[Any]:
    """The labels of `coordinate` that `wanted` names, each once and in the order asked. Case doesn't matter."""
    if coordinate not in cube.coords:
        hint = {"stressed": " Select by scenario or affected.", "scenario": " Only a what-if cube has."}
        raise InputError(f"This cube has no {coordinate} axis.{hint.get(coordinate, '')}")
    known = [label for label in dict.fromkeys(cube[coordinate].to_numpy().tolist()) if label != ""]
    what = "institution" if coordinate in ("stressed", "affected") else coordinate
    return list(dict.fromkeys(_match(item, known, what) for item in _items(wanted, known)))


def find_label(cube: xr.Dataset, coordinate: str, wanted: str | float) -> Any:
    """The one label of `coordinate` that `wanted` names."""
    labels = find_labels(cube, coordinate, wanted)
    if len(labels) > 1:
        raise InputError(f"Give one {coordinate}, not {wanted!r}.")
    return labels[0]


def find_variables(cube: xr.Dataset, wanted: str | Sequence[str]) -> list[str]:
    """The variables that `wanted` names."""
    known = [str(name) for name in cube.data_vars]
    items = _items(wanted, known)
    for item in items:
        if item in ("impact", "impact_median", "distress_probability") and item not in known:
            raise InputError(f"The cube has no variable {item!r}: it was computed with stress.impacts = false.")
    if not items:
        raise InputError(f"Name a variable: {', '.join(known)}.")
    return list(dict.fromkeys(_match(item, known, "variable") for item in items))


def select(
    cube: xr.Dataset,
    variables: str | Sequence[str],
    *,
    date: When | None = None,
    stressed: Labels = None,
    affected: Labels = None,
    scenario: Labels = None,
    severity: Labels = None,
    model: Labels = None,
    count: Labels = None,
    sector: Labels = None,
    region: Labels = None,
) -> xr.Dataset:
    """Some variables of a cube on some of its labels, in memory. A selector that is left out keeps every label.

    `sector` and `region` choose among the stressed institutions of a sweep, and the affected ones of a what-if.
    No dimension is dropped, so every value keeps its labels. Cells that aren't ok hold NaN.
    """
    names = find_variables(cube, variables)
    axes = {dimension for name in names for dimension in cube[name].dims}
    by_label = {"stressed": stressed, "affected": affected, "scenario": scenario}
    by_label |= {"severity": severity, "model": model, "count": count}
    given = {
        key: wanted for key, wanted in {**by_label, "sector": sector, "region": region}.items() if wanted is not None
    }
    found = {key: find_labels(cube, key, wanted) for key, wanted in given.items()}
    chosen = cube
    for key, labels in found.items():
        axis = cube[key].dims[0]
        if axis not in axes:
            warn(f"The choice of {key} changes nothing: {', '.join(names)} has no {axis} axis.")
        elif key == axis:
            chosen = chosen.sel({axis: labels})
        else:
            chosen = chosen.isel({axis: np.isin(chosen[key].to_numpy(), labels)})
            if not chosen.sizes[axis]:
                raise InputError(f"None of the chosen institutions is in the {key} {', '.join(labels)}.")
    if date is not None:
        # The latest date is the same for every institution, also for one that has left.
        everyone = cube.sel({key: found[key] for key in ("severity", "model") if key in found})
        chosen = chosen.sel(date=find_dates(everyone, date))
    if "status" in cube and axes >= {"date", "severity", "model"}:
        _warn_of_gaps(chosen["status"].to_numpy())
        warn_of_few_draws(chosen)
    return chosen[names].load()


def warn_of_few_draws(chosen: xr.Dataset) -> None:
    """Warn of the cells of a what-if cube that rest on few effective draws."""
    if "ess" in chosen and (few := int((chosen["ess"] < _FEWEST_EFFECTIVE).sum())):
        warn(f"{few:,} of these cells have under {_FEWEST_EFFECTIVE} effective draws (`ess`). Raise stress.draws.")


def _warn_of_gaps(status: np.ndarray) -> None:
    counts = {state.name.lower(): int((status == state).sum()) for state in (Status.PENDING, Status.FAILED)}
    gaps = [f"{count:,} {'is' if count == 1 else 'are'} {state}" for state, count in counts.items() if count]
    if gaps:
        warn(f"Of the {status.size:,} cells behind this, {' and '.join(gaps)}: their values are missing.")
    elif (status == Status.INACTIVE).all():
        warn("Every cell chosen is inactive: in default, not yet listed, or without enough history.")


def to_table(selection: xr.Dataset) -> pd.DataFrame:
    """One row for each combination of labels, and one column a variable. `status` is spelt out."""
    axes = [axis for axis in dict.fromkeys([*_AXIS_ORDER, *selection.dims]) if axis in selection.dims]
    table = selection.reset_coords(drop=True).to_dataframe(dim_order=axes).reset_index()
    if "status" in table:
        table["status"] = table["status"].map({int(state): state.name.lower() for state in Status})
    return table
