import io
import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from tests.report.cubes import FORMULA, HOLIDAY, LAST, MARKUP, small_sweep, small_whatif, sweep, write_inputs
from vinestress.cube import open_cube
from vinestress.cube.export import replacing, write_xlsx
from vinestress.cube.query import find_dates, find_labels, select, to_table
from vinestress.errors import InputError, VinestressWarning


@pytest.fixture
def cube():
    return open_cube(small_sweep())


@pytest.fixture
def query(cli):
    return lambda *arguments: cli("query", small_sweep(), *arguments)


@pytest.mark.parametrize(
    ("when", "first", "last"),
    [
        ("latest", LAST, LAST),
        ("2023-11-3", "2023-11-03", "2023-11-03"),
        ("2023-11", "2023-11-01", "2023-11-30"),
        ("2024", "2024-01-01", LAST),
        ("2023-11-04:2023-12", "2023-11-06", "2023-12-29"),
        (":2023-10-03", "2023-10-02", "2023-10-03"),
        ("2024-01-25:", "2024-01-25", LAST),
        ("1999:LATEST", "2023-10-02", LAST),
        (pd.Timestamp("2023-11-03"), "2023-11-03", "2023-11-03"),
    ],
)
def test_dates_and_ranges(cube, when, first, last):
    assert find_dates(cube, when).equals(cube.sel(date=slice(first, last)).indexes["date"])


@pytest.mark.parametrize(("asked", "used"), [(HOLIDAY, "2023-12-22"), ("2024-01-28", LAST)])
def test_a_holiday_gives_the_last_trading_day_and_says_so(query, asked, used):
    outcome = query("var_index", "--date", asked)
    assert outcome.out.splitlines()[1].startswith(used)
    assert f"no {asked}; using {used}" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["covr"], "Did you mean 'covar'?"),
        (["covar", "--stressed", "Adler"], "Did you mean 'Alder'?"),
        (["covar", "--sector", "banks"], "Did you mean 'bank'?"),
        (["covar", "--severity", "95"], "Choose from 0.9, 0.95"),
        (["covar", "--severity", "high"], "Choose from 0.9, 0.95"),
        (["covar", "--scenario", "x"], "Only a what-if cube"),
        (["covar", "--stressed", "Fir", "--sector", "bank"], "None of the chosen"),
        (["covar", "--date", "01/02/2024"], "is not a date"),
        (["covar", "--date", "2023-02-30"], "is not a date"),
        (["covar", "--date", "2024-03-01"], f"the nearest is {LAST}"),
        (["covar", "--date", "2023-09-29"], "the nearest is 2023-10-02"),
        (["covar", "--date", "2024:2023"], "ends before it starts"),
        (["covar", "--date", "2020:2021"], "no date in 2020:2021"),
        (["covar", "--date", "0001:0002"], "no date in"),
        (["covar", "--out", "values.txt"], "must end in .csv"),
        (["covar", "--out", "values.csv", "--format", "json"], "Leave out --format"),
    ],
)
def test_bad_requests_end_in_one_line(query, arguments, message):
    outcome = query(*arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


def test_several_variables_keep_their_own_labels(query, cube):
    outcome = query("var,indicator", "covar", "status", "--date", "2024", "--sector", "bank", "--format", "json")
    rows = json.loads(outcome.out)
    assert len(rows) == 20 * 2 * 2 * 2
    assert {row["stressed"] for row in rows} == {"Alder", "Birch"}
    for row in rows[::13]:
        cell = cube.sel({axis: row[axis] for axis in ("date", "stressed", "severity", "model")})
        assert [row[name] for name in ("var", "indicator", "covar")] == [cell["var"], cell["indicator"], cell["covar"]]
        assert row["status"] == "ok"


def test_names_are_found_whatever_their_case_and_may_hold_commas():
    cube = xr.Dataset(coords={"stressed": ["A, Inc.", "b", "B", "C"]})
    assert find_labels(cube, "stressed", ["A, Inc.", "c, B", "C"]) == ["A, Inc.", "C", "B"]


def test_a_selector_that_selects_nothing_of_the_variable_is_pointed_out(cube):
    with pytest.warns(VinestressWarning, match="sector changes nothing: indicator"):
        select(cube, "indicator", sector="bank")


def test_latest_is_not_moved_back_for_one_that_has_left(query):
    outcome = query("covar", "--stressed", "Larch", "--date", "latest", "--format", "json")
    assert {(row["date"], row["covar"]) for row in json.loads(outcome.out)} == {(LAST, None)}
    assert "inactive" in outcome.err


def test_a_half_finished_cube_says_what_is_missing(cli, tmp_path):
    spec = write_inputs(tmp_path, models=["gaussian"])
    path = sweep(spec, slice(0))
    assert "no result" in cli("query", path, "covar", "--date", "latest").err
    assert "are pending" in cli("query", path, "covar").err


def test_a_whatif_cube(cli):
    whatif = open_cube(small_whatif())
    name = whatif["scenario"].item(0)
    outcome = cli("query", small_whatif(), "impact_loss", "--scenario", name, "--sector", "bank", "--format", "json")
    rows = json.loads(outcome.out)
    assert {(row["scenario"], row["affected"]) for row in rows} == {(name, "Alder"), (name, "Birch")}
    assert rows[-1].pop("impact_loss") == whatif["impact_loss"].sel(rows[-1])


READERS = {
    "csv": lambda path: pd.read_csv(path, parse_dates=["date"]).replace("'=1+1", FORMULA),
    "json": lambda path: pd.DataFrame(json.loads(path.read_text())).astype({"date": "datetime64[ns]"}),
    "parquet": pd.read_parquet,
    "xlsx": lambda path: pd.read_excel(path, engine="calamine"),
    "nc": lambda path: to_table(xr.load_dataset(path)),
}


@pytest.mark.parametrize("ending", READERS)
def test_an_export_reads_back(query, cube, tmp_path, ending):
    out, variables = tmp_path / "new" / f"values.{ending}", ["covar", "at_least", "status"]
    assert query(*variables, "--date", "2023-12-19:2023-12-20", "--out", out).status == 0
    truth = to_table(select(cube, variables, date="2023-12-19:2023-12-20"))
    assert truth["covar"].isna().any()
    pd.testing.assert_frame_equal(READERS[ending](out).astype(truth.dtypes), truth, rtol=1e-15, atol=0)
    assert [path.name for path in out.parent.iterdir()] == [out.name]


def test_names_stay_text(query, tmp_path):
    assert MARKUP in query("var", "--date", "latest").out
    assert f"'{FORMULA}" in pd.read_csv(io.StringIO(query("var", "--format", "csv").out))["stressed"].tolist()
    names = [FORMULA, "{=1+1}", "https://example.invalid", "007"]
    write_xlsx(xr.Dataset({"var": ("stressed", np.ones(4))}, {"stressed": names}), tmp_path / "names.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "names.xlsx")["values"]["A"][1:]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in cells] == [(name, "s", None) for name in names]


def test_a_failed_export_leaves_the_old_file(tmp_path):
    out = tmp_path / "values.xlsx"
    out.write_text("old")
    with pytest.raises(InputError, match="don't fit on a sheet"), replacing(out) as draft:
        write_xlsx(xr.Dataset({"var": ("count", np.zeros(2**20))}), draft)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_without_a_variable_it_lists_them(query, cube):
    assert {row["variable"] for row in json.loads(query("--format", "json").out)} == set(cube)


def test_reading_imports_neither_prefect_nor_numba():
    script = (
        "import sys; from vinestress.cli import build_app\n"
        "for words in (['query', sys.argv[1], 'covar', '--date', 'latest'], ['rank', sys.argv[1]]):\n"
        "    build_app()(words, standalone_mode=False)\n"
        "sys.exit(', '.join({'prefect', 'numba', 'distributed', 'plotly'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script, small_sweep()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
