"""What a reader gets: the promised format, any selection, and only finished cells whatever a writer does meanwhile."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

from tests.cube import rig
from tests.cube.rig import DAYS, NAMES, assert_only_finished, files, prices, spec_at, sweep
from vinestress.cube import CubeChanged, Status, cube_spec, open_cube, read_fits
from vinestress.cube.chunks import Grid, chunk_shape
from vinestress.cube.storage import Change, Folder
from vinestress.errors import InputError, VinestressError

pytestmark = pytest.mark.usefixtures("stand_in")


@pytest.fixture
def cube(tmp_path):
    sweep(spec_at(tmp_path / "cube", ["gaussian", "student"], stress={"severities": [0.9, 0.95]}), prices(40))
    return tmp_path / "cube"


def test_every_variable_is_described_and_plain_xarray_reads_the_same(tmp_path):
    table = prices(36).set_axis(["Société Générale", "三菱UFJ", "a/b.0"], axis=1)
    spec = spec_at(tmp_path / "cube", horizon={"variables": ["mes", "portfolio_var", "stress_return"]})
    sweep(spec, table)
    rig.assert_plain_xarray_agrees(tmp_path / "cube")
    cube = open_cube(tmp_path / "cube")
    for name, array in zarr.open_group(tmp_path / "cube", mode="r").arrays():
        assert array.attrs["long_name"] and array.attrs["units"], name
    assert cube["status"].attrs["flag_values"] == [0, 1, 2, 3]
    assert cube["status"].attrs["flag_meanings"] == "pending ok inactive failed"
    assert cube["impact"].dims == ("date", "stressed", "severity", "model", "affected")
    assert {"mes", "portfolio_var", "stress_return"} <= set(cube) and "srisk" not in cube
    assert cube.attrs["format_version"] == 1
    assert json.loads(cube.attrs["versions"])["numpy"] == np.__version__
    assert cube_spec(cube).stress == spec.stress


def test_a_cube_without_spillovers(tmp_path):
    sweep(spec_at(tmp_path / "cube", stress={"impacts": False}), prices(33))
    assert "affected" not in open_cube(tmp_path / "cube").dims
    rig.assert_plain_xarray_agrees(tmp_path / "cube")


@pytest.mark.parametrize(
    "selection",
    [
        {"date": -1},
        {"date": slice(None, None, -3), "stressed": [2, 0, 2], "affected": [1, 0]},
        {"date": [], "model": 1},
        {"date": 0, "stressed": 1, "severity": 1, "model": 0, "affected": 2},
        {"stressed": xr.DataArray([0, 2], dims="pair"), "affected": xr.DataArray([1, 1], dims="pair")},
    ],
)
def test_a_lazy_selection_equals_the_same_of_the_loaded_cube(cube, selection):
    xr.testing.assert_identical(open_cube(cube).isel(selection).load(), open_cube(cube).load().isel(selection))


def test_a_dataset_can_be_pickled_and_chunked(cube):
    lazy = pickle.loads(pickle.dumps(open_cube(cube)))["covar"].chunk(date=3)
    assert lazy.sum().compute(scheduler="threads") == pytest.approx(float(open_cube(cube)["covar"].sum()))


@given(st.data())
def test_any_positions_are_read_from_any_chunking(tmp_path_factory, data):
    shape = data.draw(st.lists(st.integers(1, 5), min_size=1, max_size=3))
    chunks = [data.draw(st.integers(1, 6)) for _ in shape]
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    folder = tmp_path_factory.mktemp("array")
    grid = Grid(
        "x", tuple("abc")[: len(shape)], tuple(shape), tuple(chunks), "float64", data.draw(st.sampled_from("./"))
    )
    Folder(folder).replace([Change("x/zarr.json", grid.metadata({}), None)])
    zarr.open_array(folder / "x")[...] = values
    positions = [np.array(data.draw(st.lists(st.integers(-1, size - 1), max_size=5)), dtype=int) for size in shape]
    padded = np.pad(values, (0, 1), constant_values=np.nan)
    np.testing.assert_array_equal(grid.read(Folder(folder), positions), padded[np.ix_(*positions)])


def test_a_series_and_a_matrix_read_few_chunks(tmp_path, monkeypatch):
    cell = {"date": 4030, "stressed": 20, "severity": 3, "model": 3}
    assert chunk_shape(cell, "int8") == (64, 20, 3, 3)
    assert chunk_shape(cell | {"affected": 20}, "float32") == (16, 20, 3, 3, 20)
    assert chunk_shape(cell | {"stressed": 200, "affected": 200}, "float32") == (1, 200, 3, 3, 200)
    sweep(spec_at(tmp_path / "cube", window={"refit": "monthly"}), prices(170))
    keys, read = [], Folder._read
    monkeypatch.setattr(Folder, "_read", lambda folder, key: keys.append(key) or read(folder, key))
    cube = open_cube(tmp_path / "cube")
    cube["indicator"].load()
    cube["impact"].isel(date=70).load()
    assert [key.partition("/")[0] for key in keys if "/c." in key] == ["status"] * 3 + ["indicator"] * 3 + ["impact"]


def test_no_value_shows_where_the_status_does_not_back_it(cube):
    status = zarr.open_array(cube / "status")
    status[0], status[1, 0, 0, 0], status[2, :, :, 1] = Status.PENDING, Status.FAILED, Status.PENDING
    opened = open_cube(cube).drop_vars("status").load()
    assert all(variable[0].isnull().all() for variable in opened.values())
    assert opened["impact"][1].isnull().sum() == 3
    assert opened["indicator"][1].isnull().to_numpy().tolist() == [[True, False], [False, False]]
    assert opened["aic"][2].isnull().to_numpy().tolist() == [False, True]
    assert opened["var"][1:].notnull().all()
    plan, _ = sweep(cube_spec(open_cube(cube)), prices(40))
    assert list(plan.dates) == list(DAYS[30:33])


@pytest.mark.usefixtures("few_variables")
def test_a_dataset_opened_at_any_moment_of_a_growth_stays_right_afterwards(tmp_path, monkeypatch):
    sweep(spec_at(tmp_path / "cube", window={"start": DAYS[35].date()}), prices(38))
    opened, replace = [], Path.replace
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", lambda *paths: (replace(*paths), opened.append(open_cube(tmp_path / "cube"))))
        sweep(spec_at(tmp_path / "cube", ["student", "gaussian"]), prices(38))
    sweep(spec_at(tmp_path / "cube", ["student", "gaussian"], stress={"severities": [0.8, 0.9]}), prices(40))
    truth = open_cube(tmp_path / "cube").load()
    assert {int((cube["status"] == Status.OK).sum()) for cube in opened} == {9, 27, 48}
    for cube in opened:
        assert_only_finished(cube.load(), truth)


@pytest.mark.usefixtures("few_variables")
def test_chunks_that_move_in_the_middle_of_a_read_are_followed(tmp_path, monkeypatch):
    sweep(spec_at(tmp_path / "cube", window={"start": DAYS[35].date()}), prices(38))
    expected, lazy, read = open_cube(tmp_path / "cube").load(), open_cube(tmp_path / "cube"), Grid.read

    def overtaken(*arguments):
        monkeypatch.setattr(Grid, "read", read)
        sweep(spec_at(tmp_path / "cube"), prices(38))
        return read(*arguments)

    monkeypatch.setattr(Grid, "read", overtaken)
    xr.testing.assert_equal(lazy.load(), expected)


def test_an_open_dataset_refuses_cells_that_were_revised_or_replaced_since(tmp_path):
    sweep(spec_at(tmp_path / "cube"), prices(40))
    lazy, expected, table = open_cube(tmp_path / "cube"), open_cube(tmp_path / "cube").load(), prices(40)
    table.iloc[36, 0] *= 1.05
    sweep(spec_at(tmp_path / "cube"), table)
    xr.testing.assert_equal(lazy.isel(date=slice(6)).load(), expected.isel(date=slice(6)))
    with pytest.raises(CubeChanged, match="2020-02-20 has been revised"):
        lazy["covar"].load()
    shutil.rmtree(tmp_path / "cube")
    sweep(spec_at(tmp_path / "cube"), prices(40, NAMES))
    with pytest.raises(CubeChanged, match="replaced"):
        lazy["coes"].isel(date=0).load()


def test_fits_are_found_by_any_date_of_their_period(cube):
    stored = read_fits(cube, "2020-02-19")
    assert (stored.refit_date, set(stored.fits)) == (DAYS[33], {"margins", "copula/gaussian", "copula/student"})
    assert read_fits(cube, DAYS[33]) == stored != read_fits(cube, DAYS[32])
    assert read_fits(cube, "2020-02-22") is None


@pytest.mark.parametrize("content", ["file", "folder", "records", "zarr", "copy"])
def test_a_path_that_holds_something_else_is_never_touched(cube, tmp_path, content):
    path = tmp_path / "other" / "thing"
    path.parent.mkdir()
    if content == "zarr":
        xr.Dataset({"status": ("date", [1, 2])}).to_zarr(path, consolidated=False)
    elif content == "copy":
        open_cube(cube)[["indicator"]].to_zarr(path, consolidated=False)
    else:
        file = path / {"file": "", "folder": "thesis.tex", "records": "records/1959.txt"}[content]
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("years of work")
    before = files(path.parent), list(path.parent.rglob("*"))
    for attempt in (lambda: sweep(spec_at(path), prices(33)), lambda: open_cube(path)):
        with pytest.raises(InputError, match="thing"):
            attempt()
    assert (files(path.parent), list(path.parent.rglob("*"))) == before


@pytest.mark.parametrize("key", ["zarr.json", "records/zarr.json"])
def test_a_newer_format_is_refused(cube, key):
    (cube / key).write_text((cube / key).read_text().replace('"format_version": 1', '"format_version": 2'))
    for attempt in (lambda: sweep(spec_at(cube), prices(33)), lambda: open_cube(cube)):
        with pytest.raises(InputError, match=r"format 2.*Upgrade"):
            attempt()


@pytest.mark.parametrize("key", ["covar/c.0.0.0.0", "status/c.0.0.0.0", "records/zarr.json"])
@pytest.mark.parametrize("damage", ["cut", "flipped", "emptied"])
def test_a_damaged_object_is_named(cube, key, damage):
    data = bytearray((cube / key).read_bytes())
    if damage == "flipped":
        data[len(data) // 2] ^= 0x80
    (cube / key).write_bytes({"cut": data[:-9], "flipped": data, "emptied": b""}[damage])
    with pytest.raises(VinestressError, match=f"{key} is (missing or )?damaged"):
        open_cube(cube).load()


@pytest.mark.parametrize("key", ["covar/c.0.0.0.0", "indicator/c.0.0.0"])
def test_a_chunk_lost_in_copying_is_named(cube, key):
    (cube / key).unlink()
    with pytest.raises(VinestressError, match=f"{key} is missing"):
        open_cube(cube).load()


def test_reading_imports_neither_prefect_nor_numba(cube):
    script = (
        "import sys, vinestress; from vinestress.sweep.summary import summarise\n"
        "vinestress.open_cube(sys.argv[1]).load(); summarise(sys.argv[1])\n"
        "print(sorted({'prefect', 'numba', 'botocore'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script, cube], capture_output=True, text=True).stdout == "[]\n"
