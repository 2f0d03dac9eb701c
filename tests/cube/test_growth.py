"""A cube that has grown equals one that was swept in one go, and growing computes only what is new."""

import datetime as dt
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from tests.cube import rig
from tests.cube.rig import DAYS, NAMES, assert_same, files, panel_of, prices, results, spec_at, sweep
from vinestress.cube import Status, cube_spec, open_cube, read_failures, read_notes, read_revisions
from vinestress.errors import InputError

pytestmark = pytest.mark.usefixtures("stand_in")


def backfill(tmp_path, table, **tables):
    shutil.rmtree(tmp_path / "whole", ignore_errors=True)
    sweep(spec_at(tmp_path / "whole", **tables), table)
    return results(tmp_path / "whole")


@pytest.mark.usefixtures("few_variables")
def test_a_cube_grows_along_every_axis_at_once(store, tmp_path):
    sweep(spec_at(store, ["student"], window={"start": DAYS[36].date()}), prices(42, ["Birch", "Cedar"]))
    tables = {"models": ["gaussian", "student"], "stress": {"severities": [0.8, 0.9, 0.95]}}
    sweep(spec_at(store, **tables), prices(46))
    assert_same(results(store), backfill(tmp_path, prices(46), **tables))
    rig.assert_plain_xarray_agrees(getattr(store, "path", store))


@pytest.mark.usefixtures("few_variables")
def test_days_added_one_by_one_equal_a_backfill_across_chunks(tmp_path):
    spec = spec_at(tmp_path / "cube")
    for rows in range(92, 99):
        plan, _ = sweep(spec, prices(rows))
        assert plan.added[-1] == DAYS[rows - 1]
        assert rows == 92 or plan.n_dates == 1
        assert plan.revised.empty
    assert_same(results(spec.store), backfill(tmp_path, prices(98)))
    rig.assert_plain_xarray_agrees(spec.store.path)


@pytest.mark.usefixtures("few_variables")
def test_dates_before_after_and_between_end_up_in_order(tmp_path, stand_in):
    for first, last in [(104, 110), (130, 140), (40, 60), (30, 140)]:
        sweep(spec_at(tmp_path / "cube", window={"start": DAYS[first].date(), "end": DAYS[last].date()}), prices(141))
        rig.assert_plain_xarray_agrees(tmp_path / "cube")
    assert_same(results(tmp_path / "cube"), backfill(tmp_path, prices(141)))
    assert len(files(tmp_path / "cube/covar")) == len(files(tmp_path / "whole/covar"))


def test_each_refit_is_computed_once_and_a_new_model_fits_only_itself(tmp_path, stand_in):
    sweep(spec_at(tmp_path / "cube"), prices(120))
    sweep(spec_at(tmp_path / "cube", ["gaussian", "student"]), prices(120))
    refits = [DAYS[30], *(day for day in DAYS[31:120] if day.weekday() == 0)]
    assert stand_in.fits == [(day, model) for model in ("gaussian", "student") for day in refits]


def test_with_nothing_to_do_no_file_changes(tmp_path, stand_in):
    sweep(spec_at(tmp_path / "cube", ["gaussian", "student"]), prices())
    before, fits = files(tmp_path / "cube"), len(stand_in.fits)
    harmless = {
        "data": {"series": "elsewhere/renamed.csv", "decimal": "."},
        "window": {"start": DAYS[40].date()},
        "model": {"student": {"base": "student"}},
        "horizon": {"days": 5},
        "schedule": {"cron": "0 7 * * *"},
        "daily": {"alarm_quantile": 0.9},
        "cluster": {"scheduler": "tcp://127.0.0.1:1"},
    }
    plan, said = sweep(spec_at(tmp_path / "cube", ["student", "gaussian"], **harmless), prices()[NAMES[2::-1]])
    assert (plan.n_dates, len(plan.sizes), list(plan.pieces()), said) == (0, 0, [], "")
    sweep(spec_at(tmp_path / "cube", ["gaussian", "student"]), prices(), as_of=DAYS[45].date())
    sweep(spec_at(tmp_path / "cube", ["gaussian", "student"]), prices(50))
    assert files(tmp_path / "cube") == before
    assert len(stand_in.fits) == fits


def test_as_of_stops_the_dates(tmp_path):
    plan, _ = sweep(spec_at(tmp_path / "cube"), prices(), as_of="2020-02-23")
    assert plan.dates[-1].date() == dt.date(2020, 2, 21)


def test_a_moved_project_is_the_same_project(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/prices.csv").touch()
    sweep(spec_at(tmp_path / "a/cube", data={"series": tmp_path / "a/prices.csv"}), prices())
    (tmp_path / "a").rename(tmp_path / "b")
    assert sweep(spec_at(tmp_path / "b/cube", data={"series": tmp_path / "b/prices.csv"}), prices())[0].n_dates == 0
    spec = cube_spec(open_cube(tmp_path / "b/cube"))
    assert (spec.data.series, spec.store.path) == (str(tmp_path / "b/prices.csv"), str(tmp_path / "b/cube"))


def test_a_new_institution_revises_only_the_dates_on_which_it_is_a_member(tmp_path):
    table = prices(80, NAMES)
    table.iloc[:25, 3] = np.nan
    sweep(spec_at(tmp_path / "cube"), table[NAMES[:3]])
    plan, said = sweep(spec_at(tmp_path / "cube"), table)
    cube = open_cube(tmp_path / "cube")
    member = (cube["status"].sel(stressed="Dogwood") == Status.OK).any(["severity", "model"]).to_series()
    assert 0 < member.sum() < len(member)
    assert list(plan.dates) == list(plan.revised) == list(member.index[member])
    assert "Dogwood joined" in said
    assert set(read_revisions(tmp_path / "cube")["reason"]) == {"Dogwood joined the system"}
    assert_same(results(tmp_path / "cube"), backfill(tmp_path, table))


def test_a_new_model_on_a_later_start_leaves_the_earlier_dates_pending_and_says_so(tmp_path):
    sweep(spec_at(tmp_path / "cube"), prices())
    before = open_cube(tmp_path / "cube").load()
    plan, said = sweep(spec_at(tmp_path / "cube", ["gaussian", "student"], window={"start": DAYS[50].date()}), prices())
    assert plan.n_dates == 10
    assert "20 dates (2020-02-12 to 2020-03-10) outside" in said
    cube = open_cube(tmp_path / "cube").load()
    xr.testing.assert_equal(cube.sel(model=["gaussian"]), before)
    assert (cube["status"].sel(model="student")[:20] == Status.PENDING).all()


@pytest.mark.parametrize(
    ("tables", "keys"),
    [
        ({"window": {"length": 31, "refit": "daily"}}, ["window.length (30 in the cube, 31 now)", "window.refit"]),
        ({"stress": {"draws": 512, "seed": 1, "event": "at"}}, ["stress.draws", "stress.seed", "stress.event"]),
        ({"stress": {"level": 0.8, "impacts": False}}, ["stress.level", "stress.impacts"]),
        ({"stress": {"severities": [0.95]}}, ["stress.severities (leaves out 0.9)"]),
        ({"models": ["student"]}, ["models (leaves out 'gaussian')"]),
        ({"models": ["gaussian", "student"], "model": {"student": {"method": "mle"}}}, ["model.student.method"]),
        ({"margins": {"model": "kernel"}}, ["margins.model"]),
        ({"data": {"kind": "spreads", "weights": "caps.csv"}}, ["data.kind", "data.weights"]),
        ({"data": {"market": "Index"}}, ["data.market", "stress.system"]),
        ({"horizon": {"variables": ["mes"]}}, ["horizon.variables"]),
    ],
)
@pytest.mark.usefixtures("few_variables")
def test_any_other_change_of_spec_is_refused_by_name(tmp_path, tables, keys):
    both = {"models": ["gaussian", "student"]}
    sweep(spec_at(tmp_path / "cube", **both, model={"student": {"method": "tau"}}), prices(40))
    before = files(tmp_path / "cube")
    changed, panel = (
        spec_at(tmp_path / "cube", **(both | {"model": {"student": {"method": "tau"}}} | tables)),
        panel_of(prices(45)),
    )
    market = panel.losses.mean(axis=1).rename("Index") if changed.data.market else None
    with pytest.raises(InputError) as refusal:
        sweep(changed, replace(panel, kind=changed.data.kind, market=market))
    assert all(key in str(refusal.value) for key in keys)
    assert str(refusal.value).count(";") == len(keys) - 1
    assert files(tmp_path / "cube") == before


def test_history_is_not_rewritten_by_what_looks_like_a_mistake(tmp_path):
    sweep(spec_at(tmp_path / "cube"), prices())
    before = files(tmp_path / "cube")
    for data, table, message in [
        ({"exclude": ["Cedar"]}, prices(names=NAMES[:2]), r"data.exclude \(leaves out Cedar\)"),
        ({}, prices(names=NAMES[:2]), "no longer has Cedar"),
        ({"column": "Open"}, prices() + 1, "data.column"),
        ({"series": "other.csv"}, prices() + 1, "data.series"),
    ]:
        with pytest.raises(InputError, match=message):
            sweep(spec_at(tmp_path / "cube", data=data), table)
    assert files(tmp_path / "cube") == before


@pytest.mark.usefixtures("few_variables")
def test_only_failed_cells_are_retried_and_their_reasons_go_with_them(store, tmp_path, stand_in):
    spec = spec_at(store, ["gaussian", "student"])
    stand_in.failing = [(DAYS[34], "Birch", "student"), (DAYS[39], None, "gaussian")]
    sweep(spec, prices(41))
    assert read_failures(store).to_numpy().tolist() == [
        [DAYS[34], "student", "Birch", "it broke"],
        [DAYS[39], "gaussian", "", "it broke"],
    ]
    cube = open_cube(store)
    assert int((cube["status"] == Status.FAILED).sum()) == int(cube["covar"].isnull().sum()) == 4
    assert int(cube["indicator"].isnull().sum()) == 2

    stand_in.failing, stand_in.fits = [], []
    sweep(spec, prices(41))
    assert stand_in.fits == [(DAYS[33], "student"), (DAYS[38], "gaussian")]
    assert_same(results(store), backfill(tmp_path, prices(41), models=spec.models))


def test_a_retry_that_fails_takes_no_finished_cell_away(tmp_path, stand_in):
    stand_in.failing = [(DAYS[34], "Birch", "gaussian")]
    sweep(spec_at(tmp_path / "cube"), prices(41))
    before = open_cube(tmp_path / "cube").load()
    stand_in.failing = [(DAYS[34], None, "gaussian")]
    sweep(spec_at(tmp_path / "cube"), prices(41))
    xr.testing.assert_equal(open_cube(tmp_path / "cube").load(), before)
    assert len(read_failures(tmp_path / "cube")) == 1


def test_findings_and_notes_are_kept(tmp_path):
    sweep(spec_at(tmp_path / "cube"), panel_of(prices(35), findings=("Birch looks stale.",)))
    notes = read_notes(tmp_path / "cube")
    assert notes.loc[notes["date"].isna(), "note"].tolist() == ["Birch looks stale."]
    assert notes["date"].dropna().tolist() == list(DAYS[30:35])
