"""After any change to the files, a cube equals a backfill of them, or says where it cannot."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.cube import rig
from tests.cube.rig import DAYS, NAMES, assert_same, files, panel_of, prices, results, spec_at, sweep
from vinestress.cube import Status, open_cube, read_notes, read_revisions
from vinestress.sweep.plan import plan_sweep

pytestmark = pytest.mark.usefixtures("stand_in", "few_variables")


def corrected(table, row):
    table = table.copy()
    table.iloc[row, 0] *= 1.05
    return table


def test_a_corrected_price_revises_the_dates_that_saw_it_and_logs_the_old_values(tmp_path):
    spec = spec_at(tmp_path / "cube")
    sweep(spec, prices(100))
    before = open_cube(spec.store).load()
    plan, said = sweep(spec, corrected(prices(100), 45))
    after = open_cube(spec.store).load()

    # The price enters the losses of rows 45 and 46. The last window with row 46 ends on row 75, and the last refit on
    # such a window is that of Monday, row 73, which is in force until row 77.
    assert list(plan.revised) == list(plan.dates) == list(DAYS[45:78])
    assert list(after["date"][(after["indicator"] != before["indicator"]).squeeze()]) == list(DAYS[45:78])
    assert "33 dates (2020-03-04 to 2020-04-17)" in said
    log = read_revisions(spec.store).set_index(["date", "severity", "model"])
    for name in ("indicator", "indicator_es"):
        assert log[name].to_dict() == before[name].sel(date=plan.revised).to_series().to_dict()

    sweep(spec, prices(100))
    xr.testing.assert_equal(open_cube(spec.store).load(), before)
    assert len(read_revisions(spec.store)) == 66
    assert len(list((tmp_path / "cube/records/fits").iterdir())) == 15


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.sampled_from(["change", "delete", "insert", "blank"]), st.integers(1, 50)), max_size=3))
def test_any_edits_give_the_cube_of_a_backfill(tmp_path_factory, edits):
    folder, table = tmp_path_factory.mktemp("edits"), prices(56)
    sweep(spec_at(folder / "cube"), table)
    for edit, row in edits:
        if edit == "change":
            table = corrected(table, row)
        elif edit == "delete":
            table = table.drop(table.index[row])
        elif edit == "insert":
            table.loc[table.index[row] + pd.offsets.Week(weekday=5)] = table.iloc[row] * 1.01
            table = table.sort_index()
        else:
            table.iloc[row : row + 7, 1] = np.nan
        sweep(spec_at(folder / "cube"), table)
    sweep(spec_at(folder / "whole"), table)
    assert_same(results(folder / "cube"), results(folder / "whole"))
    rig.assert_plain_xarray_agrees(folder / "cube")


def test_a_deleted_row_leaves_the_cube_and_enters_the_log(tmp_path):
    sweep(spec_at(tmp_path / "cube"), prices())
    plan, said = sweep(spec_at(tmp_path / "cube"), prices().drop(DAYS[50]))
    assert list(plan.removed) == [DAYS[50]]
    assert "removed 1 date (2020-03-11)" in said
    log = read_revisions(tmp_path / "cube").set_index("date")
    assert log.loc[DAYS[50], "reason"] == "the date was removed"
    assert log["indicator"].notna().all()


def test_a_file_that_drops_its_oldest_rows_revises_nothing(tmp_path):
    table = prices(80)
    table.iloc[[7, 8, 9, 14], 1] = np.nan
    table.iloc[17:25, 2] = np.nan
    sweep(spec_at(tmp_path / "cube"), table)
    before = files(tmp_path / "cube")
    for dropped in range(1, 49):
        plan, said = sweep(spec_at(tmp_path / "cube"), table.iloc[dropped:])
        assert (plan.n_dates, said) == (0, ""), dropped
    assert files(tmp_path / "cube") == before


def test_a_weights_file_that_drops_its_oldest_rows_revises_nothing(tmp_path):
    sweep(spec_at(tmp_path / "cube"), panel_of(prices(), prices()))
    assert sweep(spec_at(tmp_path / "cube"), panel_of(prices(), prices().iloc[45:]))[0].n_dates == 0
    plan, _ = sweep(spec_at(tmp_path / "cube"), panel_of(prices(), corrected(prices(), 56).iloc[45:]))
    assert list(plan.revised) == list(DAYS[56:58])


def test_a_rolling_file_gives_the_cube_of_the_whole_history(tmp_path):
    for rows in range(40, 52):
        _, said = sweep(spec_at(tmp_path / "cube"), prices(rows).iloc[-40:])
        assert said == ""
    sweep(spec_at(tmp_path / "whole"), prices(51))
    assert_same(results(tmp_path / "cube"), results(tmp_path / "whole"))


def test_a_rolling_file_too_short_for_the_calendar_refit_is_remarked_on(tmp_path):
    sweep(spec_at(tmp_path / "cube"), prices(40))
    plan, said = sweep(spec_at(tmp_path / "cube"), prices(41).iloc[-31:])
    assert plan.revised.empty
    assert "first full window of a shortened file" in said


def test_a_revision_that_may_reach_dates_out_of_reach_is_remarked_on(tmp_path):
    sweep(spec_at(tmp_path / "cube"), prices(80))
    plan, said = sweep(spec_at(tmp_path / "cube"), corrected(prices(80), 35).iloc[18:])
    assert plan.revised[0] == DAYS[48]
    assert "18 dates (2020-02-12 to 2020-03-06) before it" in said
    assert "keep the results of the earlier data" in read_notes(tmp_path / "cube")["note"][0]

    sweep(spec_at(tmp_path / "cube"), corrected(prices(80), 35))
    sweep(spec_at(tmp_path / "whole"), corrected(prices(80), 35))
    assert_same(results(tmp_path / "cube"), results(tmp_path / "whole"))


def test_a_column_may_go_once_its_institution_has_left_every_window(tmp_path):
    table = prices(90)
    table.iloc[35:, 2] = 0
    sweep(spec_at(tmp_path / "cube"), table.iloc[:80])
    _, said = sweep(spec_at(tmp_path / "cube"), table.iloc[40:, :2])
    assert "no longer has Cedar" in said
    sweep(spec_at(tmp_path / "whole"), table)
    assert_same(results(tmp_path / "cube"), results(tmp_path / "whole"))
    assert len(sweep(spec_at(tmp_path / "cube"), corrected(table, 88).iloc[40:, :2])[0].revised) == 2


def test_revised_dates_outside_the_span_asked_for_are_computed_even_after_a_crash(tmp_path):
    sweep(spec_at(tmp_path / "cube"), prices(80))
    narrow = spec_at(tmp_path / "cube", window={"start": DAYS[55].date(), "end": DAYS[56].date()})
    with pytest.warns(match="revised"), plan_sweep(narrow, panel=panel_of(corrected(prices(80), 40))):
        cube = open_cube(narrow.store).sel(date=DAYS[40:70])
        assert (cube["status"] == Status.PENDING).all()
        assert xr.open_zarr(narrow.store.path, consolidated=False)["var"].sel(date=DAYS[40:70]).isnull().all()
    sweep(narrow, corrected(prices(80), 40))
    sweep(spec_at(tmp_path / "whole"), corrected(prices(80), 40))
    assert_same(results(tmp_path / "cube"), results(tmp_path / "whole"))


def test_dates_after_the_end_of_a_revised_file_do_not_stay_stale(tmp_path):
    sweep(spec_at(tmp_path / "cube"), prices(80))
    plan, _ = sweep(spec_at(tmp_path / "cube"), corrected(prices(70), 65))
    assert (list(plan.revised), list(plan.removed)) == (list(DAYS[65:70]), list(DAYS[70:80]))


def test_a_file_that_ends_before_the_cube_begins_is_remarked_on(tmp_path):
    sweep(spec_at(tmp_path / "cube", window={"start": DAYS[70].date()}), prices(80))
    _, said = sweep(spec_at(tmp_path / "cube"), corrected(prices(65), 60))
    assert "cannot be checked" in said


def test_a_new_model_cannot_reach_dates_that_the_file_has_dropped(tmp_path):
    sweep(spec_at(tmp_path / "cube"), prices(60, NAMES))
    plan, said = sweep(spec_at(tmp_path / "cube", ["gaussian", "student"]), prices(60, NAMES).iloc[10:])
    assert plan.dates[0] == DAYS[43]
    assert "13 dates (2020-02-12 to 2020-02-28) with unfinished cells cannot be computed" in said
