"""Series from known models, by plain loops that share no code with the package's recursions."""

import math

import numpy as np


def simulate(innovations, *, omega=2e-6, alpha=0.03, gamma=0.1, beta=0.9, exponential=False, market=None, **mean):
    """The losses, and each one's true conditional mean (without the market's part) and scale."""
    variance = math.exp(omega / (1 - beta)) if exponential else omega / (1 - alpha - gamma / 2 - beta)
    loss, rows = 0.0, []
    for t, z in enumerate(innovations):
        scale = math.sqrt(variance)
        expected = mean.get("constant", 0) + mean.get("autoregression", 0) * loss + mean.get("premium", 0) * scale
        loss = expected + scale * z + (0 if market is None else mean["loading"] * market[t])
        rows.append((loss, expected, scale))
        if exponential:
            impact = alpha * (abs(z) - math.sqrt(2 / math.pi)) + gamma * z
            variance = math.exp(omega + impact + beta * math.log(variance))
        else:
            variance = omega + (alpha + gamma * (z > 0)) * (scale * z) ** 2 + beta * variance
    return np.array(rows).T


def student(n, df=6.0, seed=0):
    return np.random.default_rng(seed).standard_t(df, n) * math.sqrt((df - 2) / df)


def losses(n=500, seed=0):
    return simulate(student(n, seed=seed))[0]
