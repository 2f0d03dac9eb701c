"""What a cube keeps beside its arrays, all as JSON: fitted models, reasons for failures, notes and revisions."""

import datetime as dt
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from vinestress.cube.block import Status
from vinestress.cube.manifest import Manifest, read_snapshot, require_manifest
from vinestress.cube.schema import SUBJECT
from vinestress.cube.storage import RECORDS, Storage, StoreLike, open_storage
from vinestress.errors import InputError, VinestressError

_MONTHS = f"{RECORDS}/dates/"
_REVISIONS = f"{RECORDS}/revisions/"


def iso_dates(dates: Iterable[pd.Timestamp]) -> list[str]:
    return [date.date().isoformat() for date in dates]


def as_dates(days: Iterable[str]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(sorted(days), dtype="datetime64[ns]", name="date")


def month_key(day: str) -> str:
    """Where the notes and failures of a date are kept."""
    return f"{_MONTHS}{day[:7]}.json"


def revision_key(epoch: int) -> str:
    return f"{_REVISIONS}{epoch:06}.json"


def _load(storage: Storage, keys: list[str]) -> Iterator[Any]:
    for key, item in zip(keys, storage.read(keys), strict=True):
        if item is not None:
            try:
                yield json.loads(item.data)
            except ValueError:
                raise VinestressError(f"{storage.address}: {key} is damaged. Restore it from a backup.") from None


@dataclass(frozen=True)
class StoredFits:
    """The models in force on a date: "margins", and "copula/LABEL" for each model, as JSON values."""

    refit_date: pd.Timestamp
    fingerprint: str
    fits: dict[str, dict[str, Any]]


def read_fits(store: StoreLike, date: str | dt.date) -> StoredFits | None:
    """The fits that the cells of `date` rest on, or None if the cube has none for that date."""
    storage = open_storage(store)
    try:
        day = pd.Timestamp(dt.date.fromisoformat(date) if isinstance(date, str) else date).date().isoformat()
    except ValueError:
        raise InputError(f"{date!r} is not a date. Write it as year-month-day, such as 2008-09-12.") from None
    inputs = require_manifest(storage).contents.inputs.get(day)
    fits = next(_load(storage, [inputs.fits_key]), None) if inputs else None
    return StoredFits(pd.Timestamp(inputs.refit_date), inputs.fit_fingerprint, fits) if inputs and fits else None


def _entries(storage: Storage, manifest: Manifest) -> Iterator[tuple[str, dict[str, Any]]]:
    """The notes and failures of each date, but for those that were written before a revision."""
    fingerprints = manifest.contents.meanings()["date"]
    for month in _load(storage, [key for key in storage.keys(_MONTHS) if key.endswith(".json")]):
        yield from (
            (day, entry) for day, entry in month.items() if entry.get("fingerprint", "") == fingerprints.get(day)
        )


def _frame(rows: list[tuple[Any, ...]], columns: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def read_failures(store: StoreLike) -> pd.DataFrame:
    """Why each failed cell failed: date, model, subject (the stressed institution or scenario; "" for all), reason."""
    storage = open_storage(store)
    manifest, status = read_snapshot(storage)
    contents = manifest.contents
    dims = ("date", SUBJECT[contents.kind], "model")
    dates, subjects, models = ({label: place for place, label in enumerate(contents.axis(dim))} for dim in dims)
    rows = [
        (day, model, subject, reason)
        for day, entry in _entries(storage, manifest)
        for model, subject, reason in entry["failures"]
        if model in models
        and (status[dates[day], subjects.get(subject, slice(None)), :, models[model]] == Status.FAILED).any()
    ]
    return _frame(rows, {"date": "datetime64[ns]", "model": "str", "subject": "str", "reason": "str"})


def read_notes(store: StoreLike) -> pd.DataFrame:
    """What to know about the results: date and note. A note on the data or the whole cube has no date."""
    storage = open_storage(store)
    manifest = require_manifest(storage)
    rows: list[tuple[Any, ...]] = [(None, note) for note in manifest.contents.findings + manifest.contents.remarks]
    rows += [(day, note) for day, entry in _entries(storage, manifest) for note in entry["notes"]]
    return _frame(rows, {"date": "datetime64[ns]", "note": "str"})


def revision_log(storage: Storage, manifest: Manifest) -> Iterator[dict[str, Any]]:
    """The entries, oldest first. One is written before its change is made, so counts only once that has happened."""
    keys = storage.keys(_REVISIONS)
    return _load(storage, [key for key in keys if key.endswith(".json") and key <= revision_key(manifest.epoch)])


def read_revisions(store: StoreLike) -> pd.DataFrame:
    """The results that were superseded, oldest revision first.

    Columns: revised_at (UTC), reason, date, severity, model, and the old indicator and indicator_es. A what-if cube
    has no indicator, and a row for each date: revised_at, reason, date.
    """
    storage = open_storage(store)
    manifest = require_manifest(storage)
    columns = {"revised_at": "datetime64[ns]", "reason": "str", "date": "datetime64[ns]"}
    if manifest.contents.kind == "sweep":
        columns |= {"severity": "float64", "model": "str", "indicator": "float64", "indicator_es": "float64"}
    rows = [(entry["revised_at"], *row) for entry in revision_log(storage, manifest) for row in entry["rows"]]
    return _frame(rows, columns)
