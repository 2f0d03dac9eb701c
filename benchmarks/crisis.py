"""Whole commands on the financial crisis: the default sweep, all twelve models, and a what-if of every pair."""

import tempfile
from pathlib import Path

import vinestress as vs
from benchmarks.commands import command
from benchmarks.harness import Row, main
from benchmarks.panels import LAST_DAY
from benchmarks.specs import real_spec, write_toml
from vinestress.copulas.registry import MODEL_NAMES


def measure(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        window = {"start": "2008-09-08", "end": "2008-09-19"} if quick else {"start": "2007-07-01", "end": "2009-06-30"}
        spec = write_toml(real_spec(folder, window=window), folder / "spec.toml")
        usage = command("run", spec)
        peak = vs.open_cube(folder / "cube.zarr")["indicator"].sel(model="rvine", severity=0.99).to_series().idxmax()
        work = f"sweep, {window['start']} to {window['end']} (the indicator peaks on {peak.date()})"
        rows = [Row(work, str(usage), target="10 min, 1.5 GB a worker")]

        pairs = '["AIG", "C", "JPM"]' if quick else '"institutions"'
        grid = f'dates = [{LAST_DAY}]\nmodels = ["rvine"]\nseverities = [0.95, 0.99]\n[[grid]]\npairs = {pairs}'
        (folder / "pairs.toml").write_text(grid)
        usage = command("whatif", spec, folder / "pairs.toml")
        cube = vs.open_cube(folder / "pairs.zarr")
        work = (
            f"what-if, {cube.sizes['scenario']} pairs x 2 severities, rvine (least ess {float(cube['ess'].min()):,.0f})"
        )
        rows.append(Row(work, usage.time))
        usage = command("stress", spec, "--date", LAST_DAY, "--given", "JPM=0.99", "--given", "C>=0.95")
        rows.append(Row("`stress`, two institutions, three stored models", usage.time, target="seconds"))

        window = {"start": "2008-09-01", "end": "2008-09-05" if quick else "2008-10-31"}
        twelve = real_spec(folder / "twelve", models=MODEL_NAMES, window=window)
        usage = command("run", write_toml(twelve, folder / "twelve.toml"))
        rows.append(Row(f"sweep, all twelve models, {window['start']} to {window['end']}", usage.time))
    return rows


if __name__ == "__main__":
    main(measure)
