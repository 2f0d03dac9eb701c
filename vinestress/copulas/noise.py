"""Standard normal noise from independently scrambled Sobol points."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from vinestress.arrays import Floats, Ints

# The spread between independent scrambles gives a valid standard error. Fewer would make that estimate too noisy;
# more would leave each too few points to beat plain Monte Carlo.
BATCHES = 8
_BITS = 30
# Scenarios that share a seed share their noise, which costs more than most copulas do. The last is kept, up to 32 MB.
_MOST_KEPT = 2**22

Seed = int | np.random.SeedSequence | np.random.Generator | None


def batch_edges(n: int, batches: int = BATCHES) -> Ints:
    """Where each of the consecutive, nearly equal batches of `n` draws starts, and where the last ends."""
    count = min(batches, n)
    return np.arange(count + 1, dtype=np.int64) * n // count


def sobol_noise(rows: int, n: int, seed: Seed) -> Floats:
    """Independent standard normals of shape (rows, n), with one scramble in each batch. Early rows are the evenest."""
    if isinstance(seed, int) and rows * n <= _MOST_KEPT:
        return _last_noise(rows, n, seed).copy()
    return _make_noise(rows, n, seed)


def _make_noise(rows: int, n: int, seed: Seed) -> Floats:
    from scipy.stats import qmc

    generator = np.random.default_rng(seed)
    noise = np.empty((rows, n))
    for start, stop in pairwise(batch_edges(n)):
        size = int(stop - start)
        points = qmc.Sobol(rows, bits=_BITS, rng=generator.integers(2**63)).random_base2((size - 1).bit_length())
        # The middle of each lattice cell is never 0 or 1.
        noise[:, start:stop] = ndtri(points[:size].T + 0.5 ** (_BITS + 1))
    return noise


_last_noise = lru_cache(maxsize=1)(_make_noise)
