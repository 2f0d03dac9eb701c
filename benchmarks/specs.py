"""Specs of the real and the simulated panels, with their files in a scratch folder."""

from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.harness import real_data
from benchmarks.panels import simulated_losses
from vinestress.spec import Spec
from vinestress.sweep.settings import complete

CRISIS_DATE = "2008-09-12"


def real_spec(folder: Path, **tables: Any) -> Spec:
    """The 20 US firms, weighted by market value, with the other firms as the system."""
    files = {"series": "prices", "weights": "market_caps", "institutions": "institutions", "crises": "crises"}
    data = {key: real_data() / f"{name}.csv" for key, name in files.items()}
    return complete(Spec(data=data | {"exclude": ["SP500"]}, store={"path": folder / "cube.zarr"}, **tables))


def simulated_spec(folder: Path, institutions: int, days: int, **tables: Any) -> Spec:
    """A simulated panel of equal weights."""
    losses = pd.DataFrame(simulated_losses(institutions, days)).set_axis(pd.bdate_range("2010-01-04", periods=days))
    file = folder / f"returns-{institutions}-{days}.csv"
    (-losses).set_axis([f"firm {number:03}" for number in range(institutions)], axis=1).to_csv(file, index_label="date")
    data = {"series": file, "kind": "log-returns"}
    return complete(Spec(data=data, store={"path": folder / "cube.zarr"}, **tables))
