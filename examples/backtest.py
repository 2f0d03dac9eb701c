"""Backtest the VaR and CoVaR of two copulas, on two years of simulated prices."""

import numpy as np
import pandas as pd

import vinestress as vs
from vinestress.analysis.backtest import backtest, summarise

correlation = 0.8 + 0.2 * np.eye(3)
returns = 0.01 * np.random.default_rng(0).multivariate_normal(np.zeros(3), correlation, 800)
dates = pd.bdate_range("2021-01-04", periods=len(returns), name="date")
pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, ["Alder", "Birch", "Cedar"]).to_csv("backtest-prices.csv")

spec = vs.Spec(
    models=["gaussian", "frank"],
    data={"series": "backtest-prices.csv"},
    window={"length": 250, "refit": "monthly"},
    margins={"model": "empirical"},
    stress={"severities": [0.75, 0.95], "draws": 1024, "impacts": False},
    store={"path": "backtest-example.zarr"},
)
tests = backtest(vs.run(spec, engine="local"))

shown = ["measure", "model", "severity", "stressed", "days", "rate", "christoffersen_p", "verdict"]
print(tests[shown].round(3).to_string(), end="\n\n")
print(summarise(tests).round(3).to_string())
