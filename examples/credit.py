"""Stress a made-up loan book under four copulas. No bank, loan or correlation in examples/credit/ is real."""

from pathlib import Path

import numpy as np
import pandas as pd

from vinestress.analysis.credit import calibrate_cutoffs, stress_credit

files = Path(__file__).with_suffix("")
inputs = {"correlation": files / "correlation.csv", "capital": files / "capital.csv", "draws": 8192}

result = stress_credit(files / "loans.csv", files / "cutoffs.csv", **inputs)
print("Tier 1 ratios (%)")
print((100 * result["tier1_ratio"]).round(2).to_pandas())

# The scenario can also come from history: here, simulated quarterly growth with a recession in 2008 and 2009.
quarters = pd.period_range("1995Q1", "2019Q4", freq="Q")
growth = pd.DataFrame(np.random.default_rng(0).normal(0.005, 0.01, (100, 2)), quarters, ["Industry", "Construction"])
growth.loc["2008Q3":"2009Q2"] -= [0.02, 0.01]
cutoffs = calibrate_cutoffs(growth, "2008Q3:2009Q2")
print("\nCalibrated cutoffs", cutoffs.round(2).to_dict())
result = stress_credit(files / "loans.csv", cutoffs, models=["gaussian", "clayton"], **inputs)
print((100 * result["tier1_ratio"]).round(2).to_pandas())
