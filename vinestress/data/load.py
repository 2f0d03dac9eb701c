"""Assemble a `Panel` from the files that a spec names."""

import os
from typing import Any

import pandas as pd

from vinestress.data.losses import carry_forward, to_losses
from vinestress.data.panel import Panel
from vinestress.data.records import read_records
from vinestress.errors import InputError, suggest
from vinestress.spec import Data, Kind, parse_table

Source = str | os.PathLike[str] | pd.DataFrame
_TABLES = ("series", "weights", "institutions", "assets", "equity")


def _dated(source: Source) -> pd.DataFrame:
    if not isinstance(source, pd.DataFrame):
        try:
            source = pd.read_csv(source, index_col=0, parse_dates=True, float_precision="round_trip")
        except OSError as error:
            raise InputError(f"{source}: {error.strerror}.") from None
    return source.set_axis(pd.DatetimeIndex(source.index, name="date").as_unit("us")).sort_index().astype(float)


def read_panel(source: Source, kind: Kind = "prices", **keys: Any) -> Panel:
    """Read losses from a file or DataFrame. `keys` are those of a spec's `[data]`; each file may be a DataFrame."""
    keys = {"series": source, "kind": kind, **keys}
    frames = {key: keys[key] for key in _TABLES if isinstance(keys.get(key), pd.DataFrame)}
    return _assemble(parse_table(Data, keys | dict.fromkeys(frames, "DataFrame"), "read_panel"), frames)


def load_panel(data: Data) -> Panel:
    """The panel of a spec's `[data]`."""
    return _assemble(data, {})


def _assemble(data: Data, frames: dict[str, pd.DataFrame]) -> Panel:
    sources = {key: frames.get(key, getattr(data, key)) for key in _TABLES}
    table = _dated(sources["series"])
    market = [data.market] if data.market else []
    for name in (*market, *(data.include or ()), *data.exclude):
        if name not in table:
            raise InputError(f"{data.series}: there is no series {name!r}. {suggest(name, table.columns)}")
    names = [n for n in table if n in (data.include or table) and n not in (*data.exclude, *market)]
    losses = to_losses(table[names + market] / (100 if data.unit == "percent" else 1), data.kind)

    def dated(key: str, lag: int) -> pd.DataFrame | None:
        return None if sources[key] is None else carry_forward(_dated(sources[key])[names], losses.index, lag)

    weights = dated("weights", 0)
    institutions = pd.DataFrame(index=pd.Index(names, name="name"))
    if sources["institutions"] is not None:
        institutions = read_records(sources["institutions"], ["name"], ["sector", "region"]).set_index("name")
    return Panel(
        losses=losses[names],
        weights=pd.DataFrame(1.0, losses.index, names) if weights is None else weights,
        institutions=institutions.reindex(index=names, columns=["sector", "region"]).fillna(""),
        kind=data.kind,
        market=losses[data.market] if data.market else None,
        assets=dated("assets", data.publication_lag),
        equity=dated("equity", data.publication_lag),
    )


def read_crises(data: Data) -> pd.DataFrame:
    """The named periods of `data.crises`: `name`, `start` and `end`. No rows without that key."""
    if data.crises is None:
        return pd.DataFrame({"name": [], "start": pd.DatetimeIndex([]), "end": pd.DatetimeIndex([])})
    return read_records(data.crises, ["name", "start", "end"], dates=["start", "end"])
