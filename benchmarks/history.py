"""The full history, 2004 to 2019: its sweep, and what it costs to read. The cube stays in benchmarks/results."""

import shutil
import subprocess
import sys
from pathlib import Path

import vinestress as vs
from benchmarks.commands import command
from benchmarks.harness import Row, main, timed
from benchmarks.specs import real_spec, write_toml

FOLDER = Path(__file__).parent / "results" / "history"


def _reading(cube: Path) -> list[Row]:
    cell = {"model": "rvine", "severity": 0.99}
    vs.open_cube(cube)
    series, _ = timed(lambda: vs.open_cube(cube)["indicator"].sel(cell).load(), repeats=3)
    matrix, _ = timed(lambda: vs.open_cube(cube)["impact"].sel(cell).isel(date=-1).load(), repeats=3)
    helping = [sys.executable, "-m", "vinestress", "--help"]
    starting, _ = timed(lambda: subprocess.run(helping, capture_output=True, check=True), repeats=5)
    report = command("report", cube, "--out", FOLDER / "report.html")
    size = sum(file.stat().st_size for file in cube.rglob("*") if file.is_file())
    return [
        Row("its cube on disk", f"{size / 1e6:.0f} MB"),
        Row("open it and load one indicator series", f"{series:.2f} s", target="1 s"),
        Row("open it and load one date's spillover matrix", f"{matrix:.2f} s", target="1 s"),
        Row("its report", f"{(FOLDER / 'report.html').stat().st_size / 1e6:.1f} MB in {report.time}", target="15 MB"),
        Row("`vinestress --help`", f"{starting:.2f} s", target="0.5 s"),
    ]


def measure(quick: bool) -> list[Row]:
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    spec = real_spec(FOLDER, window={"start": "2019-12-01" if quick else "2004-01-01"})
    usage = command("run", write_toml(spec, FOLDER / "spec.toml"))
    work = f"sweep, {spec.window.start} to 2019-12-31 ({vs.open_cube(spec.store).sizes['date']:,} dates)"
    return [Row(work, str(usage), target="30 min"), *_reading(Path(spec.store.path))]


if __name__ == "__main__":
    main(measure)
