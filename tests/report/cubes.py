"""Small real cubes, swept once for all the tests that only read them, and made-up ones of any size."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from vinestress.analysis.credit import stress_credit
from vinestress.cube import open_cube
from vinestress.data.demo import simulate_demo
from vinestress.spec import Spec, load_spec
from vinestress.sweep.piece import run_piece
from vinestress.sweep.plan import plan_sweep
from vinestress.sweep.whatif.piece import run_whatif_piece
from vinestress.sweep.whatif.plan import plan_whatif, whatif_store

FORMULA = "=1+1"
MARKUP = "<img src=x onerror=alert(1)>[red]&amp;"
MARKED_SECTOR = "<b>brokers</b></script>"
HOLIDAY, LAST, DEFAULT = "2023-12-25", "2024-01-26", "2023-12-20"
NAMES = ["Alder", "Birch", "Fir", FORMULA, MARKUP, "Larch"]


@cache
def _scratch():
    return tempfile.TemporaryDirectory(prefix="vinestress-cubes-")


def write_inputs(folder, **tables):
    """A spec of six simulated institutions, some with awkward names, over a default and a holiday."""
    folder.mkdir(exist_ok=True)
    demo, renamed = simulate_demo(), {"Hazel": FORMULA, "Juniper": MARKUP}
    demo.prices.rename(columns=renamed)[[*NAMES, "Market"]].drop(HOLIDAY).to_csv(folder / "prices.csv")
    demo.weights.rename(columns=renamed)[NAMES].to_csv(folder / "weights.csv")
    institutions = demo.institutions.replace({**renamed, "broker": MARKED_SECTOR})
    institutions[institutions["name"].isin(NAMES)].to_csv(folder / "institutions.csv", index=False)
    demo.crises.replace({"Simulated crisis": "<a href='x'>crisis</a>"}).to_csv(folder / "crises.csv", index=False)
    files = {key: f"{key}.csv" for key in ("weights", "institutions", "crises")}
    usual = {
        "models": ["gaussian", "rvine"],
        "data": {"series": "prices.csv", "exclude": ["Market"], **files},
        "window": {"length": 150, "refit": "monthly", "start": "2023-10-02"},
        "margins": {"model": "kernel"},
        "stress": {"severities": [0.9, 0.95], "draws": 1024},
        "daily": {"alarm_history": 20},
    }
    changed = {key: usual.get(key, {}) | value if isinstance(value, dict) else value for key, value in tables.items()}
    return load_spec(Spec(**usual | changed).anchored(folder))


def sweep(spec, pieces=slice(None)):
    with plan_sweep(spec) as plan:
        for piece in list(plan.pieces())[pieces]:
            run_piece(piece)
    return Path(spec.store.path)


@cache
def small_sweep():
    return sweep(write_inputs(Path(_scratch().name) / "sweep"))


@cache
def small_whatif():
    spec = write_inputs(Path(_scratch().name) / "whatif")
    named = {"Alder": "Alder", "Banks": "sector:bank", "<i>Fixed</i>": ["Birch=0.99", "Fir>=0.9"]}
    store = whatif_store(spec, {}, None)
    with plan_whatif(spec, {"dates": ["2024-01-10", LAST], "scenarios": named}, store) as plan:
        for piece in plan.pieces():
            run_whatif_piece(piece)
    return Path(store.path)


@cache
def credit_result():
    files = Path(__file__).parents[2] / "examples" / "credit"
    tables = {name: files / f"{name}.csv" for name in ("loans", "cutoffs", "correlation", "capital")}
    return stress_credit(**tables, models=["gaussian", "clayton"], draws=1024)


def made_up(institutions, dates, severities=(0.9, 0.95), models=("gaussian", "rvine"), seed=0):
    """A sweep in memory whose values are noise, so that no two dates are alike and nothing packs well."""
    like, random = open_cube(small_sweep()), np.random.default_rng(seed)
    names = np.array([f"N{number:03}" for number in range(institutions)], object)
    labels = {"date": pd.bdate_range("2020-01-01", periods=dates), "stressed": names, "affected": names}
    labels |= {"severity": list(severities), "model": np.array(models, object), "count": np.arange(1, 11)}
    cube = xr.Dataset(coords=labels, attrs=like.attrs)
    for name, variable in like.items():
        if name not in ("impact", "impact_median"):
            cube[name] = (variable.dims, random.random([cube.sizes[axis] for axis in variable.dims], np.float32))
    cube["status"] = xr.ones_like(cube["status"], dtype=np.int8)
    cube["delta_covar_se"] /= 100
    return cube.assign_coords(sector=("stressed", [f"S{number % 12}" for number in range(institutions)]))
