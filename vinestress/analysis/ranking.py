"""Who matters most: institutions in order of systemic importance, and each sector's impact on each other."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from vinestress.analysis.alarm import headline
from vinestress.arrays import Floats
from vinestress.cube import cube_spec
from vinestress.cube.block import Status
from vinestress.cube.query import When, day, find_dates, find_variables, warn_of_few_draws
from vinestress.errors import InputError, suggest, warn

#: Two values are told apart where they differ by this many standard errors: a two-sided test at 5%.
SEPARATION = 1.96
NO_SECTOR = "no sector"

_REFIT_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M"}
_UNRANKED = ("status", "covar_se", "delta_covar_se", "probability_se", "ess")


def subject_axis(cube: xr.Dataset) -> str:
    """What a cube's cells are about: the `stressed` institutions of a sweep, or each `scenario` of a what-if."""
    return "scenario" if "scenario" in cube.dims else "stressed"


def sectors(cube: xr.Dataset) -> pd.Series:
    """The sector of each institution, by name."""
    axis = "affected" if "scenario" in cube.dims else "stressed"
    known = cube["sector"].to_numpy() if "sector" in cube.coords else ""
    return pd.Series(known, cube.indexes[axis], dtype=str).fillna("").replace("", NO_SECTOR)


def _find_measure(cube: xr.Dataset, measure: str) -> str:
    axis = subject_axis(cube)
    known = [str(name) for name, values in cube.items() if axis in values.dims and "count" not in values.dims]
    known = [name for name in known if name not in _UNRANKED] + (["contribution"] if "weight" in cube else [])
    if measure.casefold() not in known:
        raise InputError(f"This cube can't be ranked by {measure!r}. {suggest(measure, known)}")
    return measure.casefold()


def on_others(impact: xr.DataArray) -> xr.DataArray:
    """`impact` without each stressed institution's effect on itself."""
    return impact.where(impact["stressed"] != impact["affected"]) if "stressed" in impact.dims else impact


def _mean(values: xr.DataArray, dimension: str) -> xr.DataArray:
    count = values.count(dimension)
    return values.astype(float).sum(dimension) / count.where(count > 0)


def _values(cube: xr.Dataset, measure: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """(date, subject) values at one model and severity, and their standard errors: NaN where the cube has none."""
    axis = subject_axis(cube)
    values = (cube["weight"] * cube["delta_covar"] if measure == "contribution" else cube[measure]).load()
    if "affected" in values.dims:
        if axis == "scenario":
            warn(f"A scenario's mean {measure} includes the institutions that it stresses.")
        values = _mean(on_others(values), "affected")
    if measure == "contribution":
        errors = cube["weight"] * cube["delta_covar_se"]
    elif f"{measure}_se" in cube:
        errors = cube[f"{measure}_se"]
    else:
        errors = xr.full_like(values, np.nan, dtype=float)
    return values.transpose("date", axis).to_pandas(), errors.transpose("date", axis).to_pandas()


def rank_bounds(values: Floats, errors: Floats) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The best and the worst rank that Monte Carlo error allows each value along the last axis; 1 is the largest.

    A value's best rank is one more than the number that are clearly larger, and its worst leaves out those clearly
    smaller. The errors of two values are taken as independent. Bounds are meaningless where a value is NaN.
    """
    order = np.argsort(-values, axis=-1)
    falling = np.take_along_axis(values, order, axis=-1)
    variances = np.take_along_axis(np.nan_to_num(SEPARATION * errors) ** 2, order, axis=-1)
    widest = variances.max(axis=-1, keepdims=True)
    best = np.ones(values.shape, np.int32).cumsum(axis=-1, dtype=np.int32)
    worst = best.copy()
    # Neighbours first, then those further apart, until no error is wide enough to bridge a gap.
    for distance in range(1, values.shape[-1]):
        gaps = (falling[..., :-distance] - falling[..., distance:]) ** 2
        if not (gaps <= variances[..., :-distance] + widest).any():
            break
        tied = gaps <= variances[..., :-distance] + variances[..., distance:]
        best[..., distance:] -= tied
        worst[..., :-distance] += tied
    back = np.argsort(order, axis=-1)
    return np.take_along_axis(best, back, axis=-1), np.take_along_axis(worst, back, axis=-1)


def _error_of_mean(errors: pd.DataFrame, refit: str) -> pd.Series:
    """Dates of one refit share their draws, so their errors add up; only those of different refits average out."""
    by_refit = errors.groupby(errors.index.to_period(_REFIT_PERIODS[refit])).sum(min_count=1)
    return np.sqrt((by_refit**2).sum(min_count=1)) / errors.count()


def _warn_of_gaps(chosen: xr.Dataset) -> None:
    warn_of_few_draws(chosen)
    missing = chosen["status"].isin([Status.PENDING, Status.FAILED]).sum("date").to_series()
    names = missing.index[missing > 0]
    if len(names):
        listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
        warn(f"The ranking leaves out {missing.sum():,} pending or failed cells, of {listed}.")


def rank(
    cube: xr.Dataset,
    measure: str = "delta_covar",
    *,
    date: When = "latest",
    model: str | None = None,
    severity: str | float | None = None,
    against: When | None = None,
) -> pd.DataFrame:
    """Institutions (or the scenarios of a what-if) in order of `measure`, the largest first.

    Args:
        measure: any variable on the stressed axis, or `contribution`: weight x delta_covar, which sums to the
            indicator. A variable on the affected axis too is averaged over the other institutions.
        date: a date or a period, as `vinestress query` takes it. Over a period, each institution has its mean over the
            dates on which it has a value.
        model, severity: by default those of `alarm.headline`.
        against: the date or period from which the change is taken; by default as many dates again, just before.

    Returns:
        One row each, with `rank`; `institution` and `sector`, or `scenario`; the measure; `se`, its Monte Carlo
        standard error; `best` and `worst`, the ranks which that error allows; `tied`, whether those differ; `change`;
        `previous_rank`; and `dates`, how many were averaged. The cube holds errors for covar, delta_covar (and so
        contribution) and probability. By other measures only equal values tie.
        `attrs` has the measure, model, severity and the first and last date of both periods.
    """
    measure = _find_measure(cube, measure)
    model, severity = headline(cube, model, severity)
    chosen = cube.sel(model=model, severity=severity)
    dates = find_dates(chosen, date)
    if against is None:
        earlier = cube.indexes["date"][cube.indexes["date"] < dates[0]][-len(dates) :]
    else:
        earlier = find_dates(chosen, against)
    values, errors = _values(chosen.sel(date=dates), measure)
    mean = values.mean().dropna().sort_index().sort_values(ascending=False, kind="stable")
    if mean.empty:
        raise InputError(
            f"There is no {measure} for {model} at severity {severity} on {describe_dates(dates)}. "
            "`vinestress status` shows what is pending or failed."
        )
    _warn_of_gaps(chosen.sel(date=dates))
    error = _error_of_mean(errors.where(values.notna()), cube_spec(cube).window.refit)[mean.index]
    before = _values(chosen.sel(date=earlier), measure)[0].mean() if len(earlier) else mean * np.nan
    best, worst = rank_bounds(mean.to_numpy(), error.to_numpy())
    whatif = subject_axis(cube) == "scenario"
    table = pd.DataFrame(
        {
            "rank": mean.rank(method="min", ascending=False).astype(int),
            **({"scenario": mean.index} if whatif else {"institution": mean.index, "sector": sectors(cube)}),
            measure: mean,
            "se": error,
            "best": best,
            "worst": worst,
            "tied": best != worst,
            "change": mean - before,
            "previous_rank": before.rank(method="min", ascending=False).astype("Int64"),
            "dates": values.count(),
        },
        index=mean.index,
    ).reset_index(drop=True)
    table.attrs = {"measure": measure, "model": model, "severity": severity, "dates": describe_dates(dates)}
    table.attrs["against"] = describe_dates(earlier) if len(earlier) else None
    return table


def describe_dates(dates: pd.DatetimeIndex) -> str:
    """One date, or `FIRST to LAST`."""
    return day(dates[0]) if len(dates) == 1 else f"{day(dates[0])} to {day(dates[-1])}"


def by_sector(impact: xr.DataArray, sector: pd.Series) -> xr.DataArray:
    """The plain mean of `impact` over the pairs of different institutions in each pair of sectors.

    The `stressed` and `affected` axes become `stressed_sector` and `affected_sector`; any other axis stays.
    """
    impact = on_others(impact)
    total, count = impact.fillna(0), impact.notnull().astype(np.float32)
    names = sorted(sector.unique())
    for axis in ("stressed", "affected"):
        if axis in impact.dims:
            member = sector[impact.indexes[axis]].to_numpy(object)[:, None] == np.array(names, object)
            matrix = xr.DataArray(member.astype(float), {f"{axis}_sector": names}, (axis, f"{axis}_sector"))
            total, count = (xr.dot(part, matrix, dim=axis, optimize=True) for part in (total, count))
    return total / count.where(count > 0)


def sector_table(
    cube: xr.Dataset,
    measure: str = "impact",
    *,
    date: When = "latest",
    model: str | None = None,
    severity: str | float | None = None,
) -> pd.DataFrame:
    """The mean effect on an institution of each column's sector, when another of the row's sector is stressed.

    `measure` is a variable on the affected axis: `impact`, `impact_median` or `distress_probability`. Over a period
    it is the mean of the dates' tables. A sector of one institution has no effect on itself: NaN. The rows of a
    what-if cube are its scenarios, and its means include the institutions that a scenario stresses.
    """
    measure = find_variables(cube, measure)[0]
    if "affected" not in cube[measure].dims:
        raise InputError(f"A sector table needs impact, impact_median or distress_probability, not {measure}.")
    model, severity = headline(cube, model, severity)
    chosen = cube.sel(model=model, severity=severity)
    dates = find_dates(chosen, date)
    chosen = chosen.sel(date=dates)
    _warn_of_gaps(chosen)
    means = _mean(by_sector(chosen[measure].load(), sectors(cube)), "date")
    table = means.transpose(..., "affected_sector").to_pandas()
    table.attrs = {"measure": measure, "model": model, "severity": severity, "dates": describe_dates(dates)}
    return table
