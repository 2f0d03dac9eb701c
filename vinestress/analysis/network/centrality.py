"""How central each institution is (Chen and Nasekin, 2017, section 4)."""

import numpy as np
from scipy.stats import rankdata

from vinestress.arrays import Floats

# Eigenvalues and centralities that agree to this many decimals differ only by rounding.
_DECIMALS = 9


def eigenvector_centrality(adjacency: Floats) -> Floats:
    """The leading eigenvector of a symmetric matrix, with length 1 and no negative entry. All 0 without any link.

    Only the best-connected component has any. Components that tie share it, as repeated multiplication would have it.
    """
    if not adjacency.any():
        return np.zeros(len(adjacency))
    values, vectors = np.linalg.eigh(adjacency)
    leading = vectors[:, values > values[-1] - 10.0**-_DECIMALS]
    centrality = leading @ leading.sum(axis=0)
    return np.abs(np.round(centrality / np.linalg.norm(centrality), _DECIMALS + 3))


def singular_norms(implied: Floats) -> Floats:
    """For each factor of (factor, institution, other) matrices, the largest singular value of its matrix without it."""
    without = (np.delete(np.delete(matrix, factor, 0), factor, 1) for factor, matrix in enumerate(implied))
    return np.array([np.abs(np.linalg.eigvalsh(matrix)).max() for matrix in without])


def rank_centrality(centrality: Floats) -> Floats:
    """1 for the most central. Ties share the better rank."""
    return rankdata(-np.round(centrality, _DECIMALS), method="min").astype(float)
