"""The two data sets that the benchmarks share, as (days, institutions) arrays."""

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from benchmarks.harness import real_data
from vinestress.arrays import Floats

LAST_DAY = "2008-09-12"
WINDOW = 500
# RiskMetrics' daily decay.
_DECAY = 0.94


def real_losses() -> pd.DataFrame:
    """Daily losses of the 20 US financial firms, from 2002 to the last trading day before Lehman Brothers failed."""
    prices = pd.read_csv(real_data() / "prices.csv", index_col=0, parse_dates=True).loc[:LAST_DAY]
    return -np.log(prices.drop(columns="SP500")).diff().dropna()


def simulated_losses(institutions: int = 38, days: int = 1371, seed: int = 0) -> pd.DataFrame:
    """Simulated losses of the size of Kähm's panel: heavy-tailed global, sector and region factors, and GARCH."""
    generator = np.random.default_rng(seed)
    column = np.arange(institutions)
    # Squaring the positive half of the global factor makes institutions move together most in distress.
    market = generator.standard_t(5, (days, 1))
    market = market + 0.1 * np.maximum(market, 0) ** 2
    shocks = (
        (market - market.mean()) * generator.uniform(0.6, 1.2, institutions)
        + 0.6 * generator.standard_t(5, (days, 2))[:, column % 2]
        + 0.7 * generator.standard_t(5, (days, 3))[:, column % 3]
        + 0.8 * generator.standard_t(5, (days, institutions))
    )
    shocks /= shocks.std(axis=0)
    losses, variance = np.empty_like(shocks), np.ones(institutions)
    for day, shock in enumerate(shocks):
        losses[day] = np.sqrt(variance) * shock
        variance = 0.03 + 0.07 * losses[day] ** 2 + 0.9 * variance
    dates = pd.bdate_range("2006-01-02", periods=days, name="date")
    return pd.DataFrame(0.02 * losses, index=dates, columns=[f"F{number:03d}" for number in column])


def uniforms(losses: pd.DataFrame, days: int) -> Floats:
    """Ranks, scaled into (0, 1), of the last `days` losses over their exponentially weighted volatility."""
    variance = (losses**2).ewm(alpha=1 - _DECAY).mean().shift().fillna(losses.var())
    return rankdata((losses / np.sqrt(variance)).to_numpy()[-days:], axis=0) / (days + 1)


def real_uniforms() -> Floats:
    """(500, 20) uniforms of the real firms."""
    return uniforms(real_losses(), WINDOW)


def simulated_uniforms(institutions: int = 38, days: int = 1371, seed: int = 0) -> Floats:
    """(days, institutions) uniforms of the simulated panel."""
    return uniforms(simulated_losses(institutions, days, seed), days)
