"""The same writer keeps what-if cubes, whose blocks hold a few scenarios of one date."""

import numpy as np
import pytest
import xarray as xr

from tests.cube import rig
from tests.cube.rig import DAYS, label_values, panel_of, prices, spec_at, sweep
from vinestress.cube import CubeChanged, Status, open_cube, read_failures, read_revisions
from vinestress.cube.block import Block, Failure
from vinestress.cube.schema import VARIABLES
from vinestress.errors import InputError
from vinestress.sweep.prepare import prepare_cube
from vinestress.sweep.summary import summarise

pytestmark = pytest.mark.usefixtures("stand_in")


def answer(path, scenarios, dates, table=None, failing=()):
    """Compute what the cube lacks, twenty scenarios at a time. Returns the (date, scenario) pairs that it lacked."""
    computed = []
    with prepare_cube(spec_at(path), panel_of(prices() if table is None else table), path, dates, scenarios) as cube:
        for date in cube.dates:
            lacking = [name for name, open_ in cube.unfinished(date)["gaussian"].items() if open_ and name in scenarios]
            for start in range(0, len(lacking), 20):
                names = lacking[start : start + 20]
                labels = cube.contents.labels | {"date": [date], "scenario": names}
                meant = labels | {"scenario": [scenarios[name] for name in names]}
                values = xr.Dataset(
                    {k: (v.dims, label_values(v, meant)) for k, v in VARIABLES["whatif"].items()}, labels
                )
                failed = bool(set(names) & set(failing))
                values["status"] = xr.full_like(values["status"], Status.FAILED if failed else Status.OK, np.int8)
                failures = (Failure(date, "gaussian", None, "it broke"),) * failed
                cube.target.only([date]).write([Block(values, date, failures=failures)])
                computed += [(date, name) for name in names]
    return computed


def test_scenarios_and_dates_are_added_and_a_redefined_scenario_is_cleared(tmp_path):
    scenarios = {f"s{number}": f"Alder={number}" for number in range(40)}
    answer(tmp_path / "cube", dict(list(scenarios.items())[:3]), DAYS[[40, 50]])
    assert len(answer(tmp_path / "cube", scenarios, DAYS[[35, 40, 50]])) == 3 * 40 - 6
    lazy = open_cube(tmp_path / "cube")

    scenarios["s33"] = "Birch=1"
    with pytest.warns(match="outside the dates asked for"):
        assert answer(tmp_path / "cube", scenarios, DAYS[[40]]) == [(DAYS[40], "s33")]
    assert open_cube(tmp_path / "cube")["covar"].sel(scenario="s33").isnull().squeeze().values.tolist() == [1, 0, 1]
    assert lazy["covar"].sel(scenario="s32").notnull().all()
    with pytest.raises(CubeChanged, match="s33"):
        lazy["covar"].load()

    answer(tmp_path / "cube", scenarios, DAYS[[35, 40, 50]])
    answer(tmp_path / "whole", scenarios, DAYS[[35, 40, 50]])
    xr.testing.assert_equal(open_cube(tmp_path / "cube"), open_cube(tmp_path / "whole"))
    rig.assert_plain_xarray_agrees(tmp_path / "cube")
    assert summarise(tmp_path / "cube").lines()[2].startswith("Grid     40 scenarios")


def test_a_revision_clears_the_dates_that_it_reaches(tmp_path):
    table = prices()
    table.iloc[45, 0] *= 1.05
    answer(tmp_path / "cube", {"a": "Alder"}, DAYS[[40, 50]])
    with pytest.warns(match="revised"):
        assert answer(tmp_path / "cube", {"a": "Alder"}, DAYS[[40]], table) == [(DAYS[50], "a")]
    assert read_revisions(tmp_path / "cube")["date"].tolist() == [DAYS[50]]


def test_a_failed_block_names_only_its_own_scenarios(tmp_path):
    scenarios = {f"s{number}": "Alder" for number in range(22)}
    answer(tmp_path / "cube", scenarios, DAYS[[40]], failing=["s21"])
    assert read_failures(tmp_path / "cube")["subject"].tolist() == ["s20", "s21"]
    assert len(answer(tmp_path / "cube", scenarios, DAYS[[40]])) == 2
    assert read_failures(tmp_path / "cube").empty


def test_one_kind_of_cube_is_not_written_as_the_other(tmp_path):
    sweep(spec_at(tmp_path / "cube"), prices(33))
    with pytest.raises(InputError, match="a sweep cube, not a whatif cube"):
        answer(tmp_path / "cube", {"a": "Alder"}, DAYS[[40]])
