"""Time and memory of reading 5,000 days of 100 to 1,000 series, beside pandas.read_csv, which checks nothing."""

import multiprocessing
import tempfile
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import Row, main, timed
from vinestress.data import read_panel


def _read(path: Path, reader: str) -> tuple[float, float]:
    """Seconds, and the peak of memory in MB above what the process held before."""
    warnings.simplefilter("ignore")
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.002):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    if reader == "pandas":
        seconds, _ = timed(lambda: pd.read_csv(path, index_col=0, parse_dates=True))
    else:
        seconds, _ = timed(lambda: read_panel(path))
    done.set()
    watcher.join()
    return seconds, (max(sizes) - sizes[0]) / 2**20


def _in_new_process(path: Path, reader: str) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_read, path, reader).result()


def measure(quick: bool) -> list[Row]:
    days, widths = (500, (10, 100)) if quick else (5000, (100, 300, 1000))
    walk = np.cumsum(np.random.default_rng(0).normal(0, 0.01, (days, widths[-1])), axis=0)
    dates = pd.bdate_range("2000-01-03", periods=days, name="date")
    prices = pd.DataFrame(100 * np.exp(walk), dates).round(4).add_prefix("Bank ")
    rows, costs = [], []
    with tempfile.TemporaryDirectory() as folder:
        for width in widths:
            path = Path(folder) / f"{width}.csv"
            prices.iloc[:, :width].to_csv(path)
            ours, theirs = _in_new_process(path, "vinestress"), _in_new_process(path, "pandas")
            costs.append(ours)
            rows.append(
                Row(
                    f"read and check {width:,} series of {days:,} days",
                    f"{ours[0]:.2f} s, {ours[1]:.0f} MB",
                    f"pandas.read_csv alone: {theirs[0]:.2f} s, {theirs[1]:.0f} MB",
                    f"{ours[0] / theirs[0]:.1f}x the time",
                )
            )
    time, memory = np.divide(costs[-1], np.maximum(costs[0], 1e-3))
    growth = f"{time:.1f}x the time, {memory:.1f}x the memory"
    return [*rows, Row(f"from {widths[0]:,} to {widths[-1]:,} series", growth, target="linear: at most about 10x")]


if __name__ == "__main__":
    main(measure)
