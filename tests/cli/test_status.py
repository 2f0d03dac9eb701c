import json

import pytest

from tests.cube.rig import DAYS, StandIn, panel_of, prices, spec_at, sweep
from vinestress.cube import open_cube
from vinestress.sweep import piece
from vinestress.sweep.plan import plan_sweep


@pytest.fixture
def cube(tmp_path, monkeypatch):
    monkeypatch.setattr(piece, "compute_period", StandIn(failing=[(DAYS[31], "Birch", "student")]))
    table = prices(36).rename(columns={"Alder": "Al\x1b[2Jder"})
    sweep(spec_at(tmp_path / "cube", ["gaussian", "student"]), table)
    table.iloc[35, 0] *= 1.05
    sweep(spec_at(tmp_path / "cube", ["gaussian", "student"]), table)
    return tmp_path / "cube"


def test_the_summary_has_the_counts_the_latest_figures_and_the_failures(cli, cube):
    outcome = cli("status", cube)
    assert outcome.status == 0
    assert "35 ok, 0 inactive, 1 failed, 0 pending" in outcome.out
    assert "2020-02-13, student: it broke" in outcome.out
    assert "Revised  1 date;" in outcome.out
    assert "\x1b" not in outcome.out and "Writer" not in outcome.out

    latest, last = json.loads(cli("status", cube, "--format", "json").out)["latest"], open_cube(cube).isel(date=-1)
    assert latest["date"] == "2020-02-19"
    assert latest["indicator"]["student"] == last["indicator"].sel(model="student").to_numpy().tolist()
    effects = last["delta_covar"].sel(model=latest["model"], severity=0.9).to_series().sort_values(ascending=False)
    assert list(latest["top"].items()) == list(effects.items())
    assert cli("status", cube, "--format", "csv").out.endswith(",sweep,6,2020-02-12,2020-02-19,35,0,1,0\n")


def test_the_lists(cli, cube):
    assert cli("status", cube, "--show", "failures", "--format", "csv").out.endswith("02-13,student,Birch,it broke\n")
    assert len(json.loads(cli("status", cube, "--show", "revisions", "--format", "json").out)) == 2
    assert cli("status", cube, "--show", "notes").out.count("fitted on") == 6


def test_a_cube_that_is_being_written_and_has_no_result_yet(cli, tmp_path):
    with plan_sweep(spec_at(tmp_path / "cube"), panel=panel_of(prices(33))):
        pass
    assert "Run again" in cli("status", tmp_path / "cube").out
    with plan_sweep(spec_at(tmp_path / "cube"), panel=panel_of(prices(33))):
        for listing in ("failures", "notes", "revisions"):
            assert cli("status", tmp_path / "cube", "--show", listing).status == 0


def test_a_path_without_a_cube_is_bad_input(cli, tmp_path):
    for path in (tmp_path / "absent", "ftp://127.0.0.1/cube"):
        outcome = cli("status", path)
        assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert not list(tmp_path.iterdir())
