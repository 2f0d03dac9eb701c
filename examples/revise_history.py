"""Grow a cube by a day, then correct an old price, and see what each run computes. The prices are simulated."""

import numpy as np
import pandas as pd

import vinestress as vs
from vinestress.cube import read_revisions

random = np.random.default_rng(0)
returns = 0.01 * (random.standard_normal((120, 4)) + random.standard_normal((120, 1)))
dates = pd.bdate_range("2024-01-01", periods=120, name="date")
prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, ["Alder", "Birch", "Cedar", "Damson"])
spec = vs.Spec(
    models=["gaussian"],
    data={"series": "revised_prices.csv"},
    window={"length": 100},
    margins={"model": "empirical"},
    stress={"severities": [0.95]},
    store={"path": "revised.zarr"},
)

for rows in (119, 120):
    prices.iloc[:rows].to_csv("revised_prices.csv")
    print(vs.run(spec, engine="local").sizes["date"], "dates")

prices.loc["2024-06-10", "Birch"] *= 0.96
prices.to_csv("revised_prices.csv")
cube = vs.run(spec, engine="local")

log = read_revisions("revised.zarr").set_index("date")
now = cube["indicator"].sel(model="gaussian", severity=0.95).to_series()
print(log[["reason", "indicator"]].assign(now=now))
