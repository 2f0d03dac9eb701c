"""The `credit` command on a million simulated loans in 17 sectors, under four copulas, from start to exit."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, main, timed


def _write_inputs(folder: Path, count: int) -> None:
    random = np.random.default_rng(0)
    sectors, banks = [f"Sector {n}" for n in range(17)], [f"Bank {n}" for n in range(50)]
    loans = {
        "bank": random.choice(banks, count),
        "sector": random.choice(sectors, count),
        "exposure": random.lognormal(0, 1, count).round(3),
        "pd": np.minimum(random.lognormal(-5, 1.2, count), 1).round(8),
        "lgd": random.uniform(0.2, 0.6, count).round(3),
    }
    pd.DataFrame(loans).to_csv(folder / "loans.csv", index=False)
    pd.DataFrame({"bank": banks, "tier1": 0.2 * count / len(banks)}).to_csv(folder / "capital.csv", index=False)
    loadings = random.uniform(0.8, 0.96, len(sectors))
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1)
    pd.DataFrame(correlation, sectors, sectors).to_csv(folder / "correlation.csv")
    pd.DataFrame({"sector": sectors[:12], "cutoff": np.linspace(-2.3, -1, 12)}).to_csv(
        folder / "cutoffs.csv", index=False
    )


def _run(folder: Path) -> float:
    """The command's peak memory in MB."""
    files = [f"--{name}={name}.csv" for name in ("capital", "correlation", "cutoffs")]
    command = [sys.executable, "-m", "vinestress", "credit", "loans.csv", *files]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("vinestress credit failed.")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(quick: bool) -> list[Row]:
    count = 10_000 if quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        _write_inputs(Path(folder), count)
        seconds, memory = timed(lambda: _run(Path(folder)))
    work = f"`credit` on {count:,} loans, 17 sectors, 4 copulas"
    return [Row(work, f"{seconds:.1f} s, {memory:.0f} MB", target="a million in 60 s and 2 GB")]


if __name__ == "__main__":
    main(measure)
