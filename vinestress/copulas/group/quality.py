"""How much a set of dependent draws is worth, and whether its sampler has converged."""

import numpy as np

from vinestress.arrays import Floats, Ints

# Above this the batches disagree by more than 200 effective draws in all would (Gelman and Rubin).
MOST_R_HAT = 1.05
# The 99% point of the Cramer-von Mises law: the level at which Kaehm (2014) tests.
_CRAMER_VON_MISES_99 = 0.7435
# A trend must not pass as a long memory, so correlation over more than this part of half a series isn't credited.
_MEMORIES_IN_A_HALF = 20
_TINY = 1e-300


def family_variance(values: Floats, families: Ints) -> Floats:
    """The variance of each row's mean, where draws of one family may depend on each other but families don't.

    Particles that descend from one first particle are a family (Chan and Lai, 2013).
    """
    n = values.shape[1]
    sums = np.array([np.bincount(families, row - row.mean()) for row in values])
    concentration = np.square(np.bincount(families) / n).sum()
    return np.square(sums).sum(axis=1) / n**2 / max(1 - concentration, _TINY)


def family_ess(values: Floats, families: Ints) -> Floats:
    """For each row, how many independent draws would give its mean as precisely; at most their number."""
    return np.minimum(
        (values.var(axis=1) + _TINY) / (family_variance(values, families) + _TINY / values.shape[1]), values.shape[1]
    )


def r_hat(batches: Floats) -> float:
    """The worst row's ratio of the spread in all (rows, batch, draw) `batches` to that within one."""
    length = batches.shape[2]
    within = batches.var(axis=2, ddof=1).mean(axis=1) + _TINY
    return float(np.sqrt((length - 1) / length + batches.mean(axis=2).var(axis=1, ddof=1) / within).max())


def autocorrelation_time(chains: Floats, lags: int | None = None) -> float:
    """Steps of (chain, step) `chains` that are worth one independent draw, by Geyer's initial monotone sequence.

    Disagreement between the chains counts as correlation that never fades. At most `lags` lags are summed.
    """
    count, length = chains.shape
    means = chains.mean(axis=1)
    spectrum = np.abs(np.fft.rfft(chains - means[:, None], 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0))[:length] / length + (means.var(ddof=1) if count > 1 else 0.0)
    if covariances[0] <= 0:
        return float(count * length)
    pairs = covariances[: (lags or length) // 2 * 2].reshape(-1, 2).sum(axis=1) / covariances[0]
    return max(1.0, float(2 * np.maximum(np.minimum.accumulate(pairs), 0.0).sum() - 1))


def heidelberger_welch(series: Floats) -> int | None:
    """How many first values to drop, 1% at a time, for `series` to pass as stationary; None if half won't do."""
    half = series[len(series) // 2 :]
    long_run_variance = half.var() * autocorrelation_time(half[None], max(len(half) // _MEMORIES_IN_A_HALF, 2))
    for dropped in np.arange(51) * len(series) // 100:
        kept = series[dropped:]
        bridge = np.cumsum(kept - kept.mean())
        if np.square(bridge).mean() < _CRAMER_VON_MISES_99 * len(kept) * long_run_variance:
            return int(dropped)
    return None
