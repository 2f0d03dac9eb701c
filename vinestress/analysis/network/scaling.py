"""A map on which institutions lie the nearer the more they depend on each other (Brechmann et al., 2013, 4.1)."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from vinestress.arrays import Floats

# The search stops when no point moves by more than this, which is far below what a figure shows.
_TOLERANCE = 1e-7
_MOST_STEPS = 2000
# In a plane, points get stuck on the wrong side of each other. So they start with room to pass, which is slowly taken
# away. On real data that fits better than the best of 30 random starts.
_ROOMY_AXES, _SQUEEZING_STEPS = 10, 400


def scaling_map(dissimilarity: Floats) -> tuple[Floats, float]:
    """Kruskal-Shephard scaling: (points, 2) positions whose distances fit the dissimilarities by least squares.

    It starts from classical scaling and descends by majorisation. The map is turned to its principal axes.
    Also returns the misfit: the root of the squared errors' sum over the squared dissimilarities' sum.
    """
    count, wanted = len(dissimilarity), squareform(dissimilarity, checks=False)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ dissimilarity**2 @ centring / 2)
    positions = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :_ROOMY_AXES]
    for squeeze in np.sqrt(np.linspace(1, 0, _SQUEEZING_STEPS)):
        positions = _to_principal_axes(_improve(positions, wanted))
        positions[:, 2:] *= squeeze
    positions = positions[:, :2]
    for _ in range(_MOST_STEPS):
        previous, positions = positions, _improve(positions, wanted)
        if np.abs(positions - previous).max() < _TOLERANCE:
            break
    positions = _to_principal_axes(positions)
    positions *= np.where((positions**3).sum(axis=0) < 0, -1, 1)
    misfit = np.linalg.norm(pdist(positions) - wanted) / (np.linalg.norm(wanted) or 1.0)
    return positions, float(misfit)


def _improve(positions: Floats, wanted: Floats) -> Floats:
    """One step of majorisation, which never raises the misfit."""
    distances = pdist(positions)
    pulls = squareform(np.divide(wanted, distances, out=np.zeros_like(wanted), where=distances > 0))
    return (pulls.sum(axis=1)[:, None] * positions - pulls @ positions) / len(positions)


def _to_principal_axes(positions: Floats) -> Floats:
    return positions @ np.linalg.eigh(positions.T @ positions)[1][:, ::-1]
