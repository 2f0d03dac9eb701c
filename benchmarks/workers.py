"""The same long sweep on two workers, through Prefect and Dask, and on the local engine's one core."""

import tempfile
from pathlib import Path

import xarray as xr

import vinestress as vs
from benchmarks.commands import command
from benchmarks.harness import Row, main
from benchmarks.specs import real_spec, write_toml


def measure(quick: bool) -> list[Row]:
    window = {"start": "2006-01-01", "end": "2006-01-31" if quick else "2011-12-31"}
    with tempfile.TemporaryDirectory() as scratch:
        usages, cubes = [], []
        for name, options in {"two": ("--workers", 2), "local": ("--engine", "local")}.items():
            spec = real_spec(Path(scratch, name), window=window)
            usages.append(command("run", write_toml(spec, Path(scratch, f"{name}.toml")), *options))
            cubes.append(vs.open_cube(spec.store))
        xr.testing.assert_equal(*cubes)
    two, local = usages
    work = f"sweep, {window['start']} to {window['end']}, two workers (equal cubes)"
    # Both do the same sums, so a gap in processor time is the machine's pace, and the rest is the cost of the cluster.
    working, others, alone = sum(two.processor[:2]), sum(two.processor[2:]), sum(local.processor)
    return [
        Row(work, two.time, f"local engine {local.time}", f"{local.seconds / two.seconds:.2f}x", "1.8x"),
        Row("processor time of the workers", f"{working:.0f} s", f"{alone:.0f} s", f"{working / alone:.2f}"),
        Row("of the coordinator, server and scheduler", f"{others:.0f} s"),
        Row("cores that the workers kept busy, start and stop included", f"{working / two.seconds:.2f}"),
    ]


if __name__ == "__main__":
    main(measure)
