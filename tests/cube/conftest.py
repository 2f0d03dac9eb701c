import os

import pytest

from tests.cube.rig import StandIn
from tests.cube.s3 import s3_server, s3_store  # noqa: F401
from vinestress.sweep import piece, prepare


@pytest.fixture
def stand_in(monkeypatch):
    """Sweeps in this test compute their cells with a `StandIn`, and don't wait for the disk."""
    stand_in = StandIn()
    monkeypatch.setattr(piece, "compute_period", stand_in)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    return stand_in


@pytest.fixture
def few_variables(monkeypatch):
    """Cubes hold one variable of each shape, since every write is the same loop over them."""
    kept, everything = ("covar", "at_least", "status", "indicator", "indicator_es", "var"), prepare.variables_of
    monkeypatch.setattr(
        prepare, "variables_of", lambda *args: {k: v for k, v in everything(*args).items() if k in kept}
    )


@pytest.fixture(params=["disk", "s3"])
def store(request, tmp_path):
    return tmp_path / "cube.zarr" if request.param == "disk" else request.getfixturevalue("s3_store")
