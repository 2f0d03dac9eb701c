"""Views of a credit stress test: capital ratios and default probabilities under each copula."""

import numpy as np
import xarray as xr

from vinestress.report import style
from vinestress.report.importance import largest_first, leading
from vinestress.report.view import Column, Values, View


def _by_copula(values: xr.DataArray, worst_first: xr.DataArray, key: str, title: str, about: str, unit: str) -> View:
    """A row for each bank or sector and a mark for each model, with all the rows in a table."""
    (axis,) = (str(name) for name in values.dims if name != "model")
    labels, percent = style.labels_of(values, axis), Values(100 * values, 2)
    order = Values(largest_first(worst_first.fillna(np.finfo(float).min), axis))
    shown = leading(order)
    names = style.names_of(values, axis).pick(axis, order=shown)
    marks = {"mode": "markers", "orientation": "h", "y": names, "hovertemplate": "%{x:.2f}%"}
    figure = style.figure(
        [
            {**trace, **marks, "x": percent.pick(axis, order=shown, model=model)}
            for model, trace in enumerate(style.model_traces(values))
        ],
        style.rows_height(len(labels), 42) + 40,
        xaxis=style.axis(unit, rangemode="tozero"),
        yaxis=style.name_axis(labels, autorange="reversed", dtick=1),
        hovermode="y unified",
        # The copulas often agree closely, and would hide each other on one line.
        scattermode="group",
        scattergap=0.3,
    )
    table = [Column(axis.capitalize(), Values.listing(axis, labels).pick(axis, order=order))]
    for model, label in enumerate(style.labels_of(values, "model")):
        table.append(Column(f"{label} (%)", percent.pick(axis, order=order, model=model)))
    cut = f" The chart has the worst {style.MOST_ROWS}." if len(labels) > style.MOST_ROWS else ""
    return View(key, title, about + cut, figure, table)


def capital_view(result: xr.Dataset, ratio: str = "tier1_ratio") -> View:
    name = "Tier 1" if ratio == "tier1_ratio" else "Total capital"
    about = "Each bank's ratio before the stress (baseline) and after it, under each copula; the lowest first."
    unit = f"{name} (% of risk-weighted assets)"
    view = _by_copula(result[ratio], -result[ratio].min("model"), ratio, f"{name} ratios by copula", about, unit)
    if ratio == "tier1_ratio" and view.figure:
        least = 100 * result.attrs["minimum_tier1"]
        line = {"type": "line", "x0": least, "x1": least, "yref": "paper", "y0": 0, "y1": 1}
        legend = {"name": f"minimum, {least:g}%", "showlegend": True}
        view.figure["layout"]["shapes"] = [{**line, **legend, "line": {"color": style.INK, "width": 1, "dash": "dash"}}]
    return view


def expected_loss_view(result: xr.Dataset) -> View:
    share = result["expected_loss"] / result["exposure"].where(result["exposure"] > 0)
    about = "What each bank expects to lose on its loans, before the stress (baseline) and in it."
    return _by_copula(share, share.max("model"), "expected", "Expected loss", about, "Expected loss (% of exposure)")


def default_view(result: xr.Dataset) -> View:
    chances = result["stressed_pd"].dropna("sector", how="all")
    about = "The mean over each sector's loans, weighted by exposure."
    title = "Default probabilities by sector"
    return _by_copula(chances, chances.max("model"), "defaults", title, about, "Probability of default (%)")
