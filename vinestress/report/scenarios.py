"""Views of one what-if scenario: each institution's loss, and the joint law of the draws."""

import json
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from vinestress.arrays import Floats
from vinestress.cube import cube_spec
from vinestress.cube.query import day
from vinestress.errors import InputError
from vinestress.report import style
from vinestress.report.importance import largest_first, leading
from vinestress.report.view import Values, View
from vinestress.spec import Spec

_PAIRED = 4
_EDGES = np.linspace(-3.0, 5.0, 33)
_CENTRES = ((_EDGES[1:] + _EDGES[:-1]) / 2).tolist()
# In bins: enough to close the contours of a few thousand draws, and little enough to keep a tail's point.
_SMOOTHING = 0.9
_GAP = 0.015


def loss_views(cube: xr.Dataset) -> list[View]:
    """Each institution's mean loss and value at risk in the chosen scenario."""
    tail, spec = cube["impact_loss"].load(), cube_spec(cube)
    order = leading(Values(largest_first(tail, "affected")))
    names, colour = style.names_of(cube, "affected").pick("affected", order=order), style.model_colours(cube).pick()
    worst, mean = (Values(100 * loss, 2).pick("affected", order=order) for loss in (tail, cube["mean_loss"].load()))
    shared = {"y": names, "hovertemplate": "%{x:.2f}%"}
    bars = {"type": "bar", "orientation": "h", "marker": {"color": colour, "opacity": 0.8}}
    marks = {"mode": "markers", "marker": {"color": "white", "size": 8, "line": {"color": style.INK, "width": 1.5}}}
    labels = style.labels_of(cube, "affected")
    figure = style.figure(
        [
            {"name": f"Value at risk ({100 * spec.stress.level:g}%)", "x": worst, **bars, **shared},
            {"name": "Mean loss", "x": mean, **marks, **shared},
        ],
        style.rows_height(len(labels)) + 20,
        xaxis=style.axis("Loss in the scenario (%, in logs)"),
        yaxis=style.name_axis(labels, autorange="reversed", dtick=1),
        hovermode="y unified",
    )
    cut = f" These are the {style.MOST_ROWS} that lose most." if len(labels) > style.MOST_ROWS else ""
    logs = "a doubling of the spread" if spec.data.kind == "spreads" else "a halving of value and 230% a fall by 90%"
    about = f"Each institution's own loss over the next period, given the scenario. In logs, 69% is {logs}.{cut}"
    shows = ("date", "scenario", "severity", "model")
    return [View("losses", "What each institution loses", about, figure, shows=shows, needs=worst)]


def redraw(cell: xr.Dataset, spec: Spec) -> xr.Dataset:
    """The draws behind one date, scenario and severity of a what-if, for each model. It needs the input files."""
    from vinestress.analysis.stress import stress

    scenario, date, severity = cell["scenario"].item(), day(str(cell["date"].to_numpy())), float(cell["severity"])
    stored = cell["covar"].load().dropna("model")
    if not stored.size:
        raise InputError(f"The cube has no result for {scenario!r} on {date} at severity {severity}.")
    shocks, models = json.loads(cell["definition"].item()), stored["model"].to_numpy().tolist()
    again = stress(spec, shocks, date, models=models, severity=severity, keep_draws=True)
    if not np.allclose(again["covar"], stored, rtol=1e-6, atol=0):
        raise InputError(f"The input files no longer give the cube's result for {scenario!r} on {date}.")
    return again.reindex(model=cell["model"].to_numpy())


def _most_telling(draws: xr.Dataset) -> list[str]:
    """One stressed institution, unless all are held at fixed values, and the others that are hit hardest."""
    u = draws["u"].dropna("model", how="all")
    free = (u.max("draw") > u.min("draw")).all("model")
    hit = u.mean(["draw", "model"])[free].to_series().sort_values(ascending=False)
    stressed = (draws["condition"].to_series() != "")[hit.index]
    return [*hit.index[stressed][:1], *hit.index[~stressed], *hit.index[stressed][1:]][:_PAIRED]


def _panel(scores: Floats, row: int, column: int) -> Floats | float:
    """What one panel shows of (draws, institutions) scores: a density, a joint density over its peak, or tau."""
    from scipy.ndimage import gaussian_filter
    from scipy.stats import kendalltau

    x, y = scores[:, column], scores[:, row]
    if row == column:
        return np.histogram(x, _EDGES)[0] / len(x) / (_EDGES[1] - _EDGES[0])
    if row < column:
        return float(kendalltau(x, y).statistic)
    density = gaussian_filter(np.histogram2d(y, x, [_EDGES, _EDGES])[0], _SMOOTHING, mode="constant")
    return density / (density.max() or 1.0)


def pair_view(draws: xr.Dataset, fixed: str = "", institutions: Sequence[str] | None = None) -> View:
    """Kähm's (2014, 8.11) plot of draws as normal scores. `draws` is what `stress(..., keep_draws=True)` returns."""
    from scipy.special import ndtri

    names = list(institutions or _most_telling(draws))
    if not names:
        raise InputError("The scenario holds every institution at a fixed value, so its draws don't vary.")
    scores = ndtri(draws["u"].sel(affected=names).transpose("model", "draw", "affected").to_numpy())
    drawn, n = np.isfinite(scores).all(axis=(1, 2)), len(names)
    colours = [marker["color"] for marker in style.model_markers(style.labels_of(draws, "model"))]
    colour = Values.listing("model", colours).pick()
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"annotations": [], "showlegend": False, "bargap": 0}
    for panel, (row, column) in enumerate(product(range(n), repeat=2), start=1):
        numbers = np.array([_panel(each, row, column) for each in scores[drawn]])
        axes = ("model", *("y", "x")[3 - numbers.ndim :])
        array = xr.DataArray(numbers, {"model": np.flatnonzero(drawn)}, axes).reindex(model=range(len(drawn)))
        across, down = [column / n + _GAP, (column + 1) / n - _GAP], [1 - (row + 1) / n + _GAP, 1 - row / n - _GAP]
        if row < column:
            text = Values.worded(array.round(2) + 0.0, "τ = {:.2f}".format).pick()
            centre = {"xref": "paper", "yref": "paper", "x": sum(across) / 2, "y": sum(down) / 2}
            layout["annotations"].append({"text": text, **centre, "xanchor": "center", "showarrow": False})
            continue
        number = "" if panel == 1 else panel
        shared = {"x": _CENTRES, "xaxis": f"x{number}", "yaxis": f"y{number}", "hoverinfo": "skip"}
        if row == column:
            traces.append({"type": "bar", "y": Values(array, 3).pick("x"), "marker": {"color": colour}, **shared})
        else:
            levels = {"coloring": "none", "start": 0.05, "end": 0.9, "size": 0.2}
            lines = {"type": "contour", "contours": levels, "line": {"color": colour, "width": 1.2}}
            traces.append({**lines, "y": _CENTRES, "z": Values(array, 3).pick("y", "x"), **shared})
        scale = {"range": [_EDGES[0], _EDGES[-1]], "dtick": 2, "tickangle": 0, "tickfont": {"size": 10}}
        below = f"{style.plain(names[column])} (z)" if row == n - 1 else ""
        beside = "" if column else f"{style.plain(names[row])} ({'z' if row else 'density'})"
        layout[f"xaxis{number}"] = style.axis(below, domain=across, anchor=f"y{number}", showticklabels=row == n - 1)
        layout[f"xaxis{number}"] |= scale
        layout[f"yaxis{number}"] = style.axis(beside, domain=down, anchor=f"x{number}", showticklabels=column == 0)
        layout[f"yaxis{number}"] |= scale if row > column else {"showgrid": False, "tickfont": {"size": 10}}
    return View(
        "pairs",
        "The draws, pair by pair",
        "Losses as normal scores, z: without a stress each would be a bell curve about zero. The diagonal has each "
        "institution's histogram; below it are contours of each pair's density, and above it Kendall's τ.",
        style.figure(traces, 600, **layout),
        shows=("model",),
        fixed=fixed,
        needs=Values(xr.DataArray(np.where(drawn, 1.0, np.nan), dims="model")).pick(),
        aspect=1.05,
    )
