"""Default probabilities, given draws of a sector's factor.

A borrower defaults when r X + sqrt(1 - r^2) e falls below Phi^-1(PD), where X is its sector's factor and e its own
standard normal. The stressed PD is the mean of Phi((Phi^-1(PD) - r X) / sqrt(1 - r^2)) over the scenario's draws of X.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri

from vinestress.arrays import Floats, Ints
from vinestress.errors import InputError

#: Beyond this, a borrower's own risk is too small for the grids below to resolve.
LARGEST_LOADING = 0.95
#: Default thresholds from a PD of 4e-11 to its complement. On this scale the stressed PD is nearly a straight line.
_THRESHOLDS = np.linspace(-6.5, 6.5, 105)
#: Draws are shared between the two nearest points of a grid, this far apart in a borrower's own standard deviations.
#: That moves a stressed PD by less than 1e-5 of itself.
_STEP = 0.002


def check_loading(loading: float) -> float:
    if not 0 <= loading <= LARGEST_LOADING:
        raise InputError(
            f"The loading of a borrower on its sector must be from 0 to {LARGEST_LOADING}, not {loading:g}."
        )
    return loading


def default_curve(factor: Floats, loading: float, edges: Ints) -> Callable[[Floats], Floats]:
    """The map from n PDs to (n, 1 + batches) stressed ones: from all draws, then from each batch between `edges`.

    It is tabulated once, so a loan costs the same however many draws there are.
    """
    own = np.sqrt(1 - loading**2)
    places = factor * loading / own / _STEP
    lower = np.floor(places).astype(np.int64)
    upper_share, lowest = places - lower, lower.min()
    size = int(lower.max() - lowest) + 2
    counts = np.array(
        [
            np.bincount(lower[start:stop] - lowest, 1 - upper_share[start:stop], size)
            + np.bincount(lower[start:stop] - lowest + 1, upper_share[start:stop], size)
            for start, stop in pairwise(edges)
        ]
    )
    counts = np.vstack([counts.sum(axis=0), counts])
    used = np.flatnonzero(counts[0])
    shares = (counts[:, used] / counts.sum(axis=1, keepdims=True)).T
    distance = _THRESHOLDS[:, None] / own - (used + lowest) * _STEP
    # Each tail is summed on its own, so neither is lost to rounding near 1.
    fails, survives = (np.maximum(ndtr(side * distance) @ shares, np.finfo(float).tiny) for side in (1, -1))
    spline = CubicSpline(_THRESHOLDS, np.where(fails < survives, 1, -1) * ndtri(np.minimum(fails, survives)))

    def stressed(pd: Floats) -> Floats:
        chances = ndtr(spline(np.clip(ndtri(pd), _THRESHOLDS[0], _THRESHOLDS[-1])))
        return np.where(((pd == 0) | (pd == 1))[:, None], pd[:, None], chances)

    return stressed


def stressed_pd(pd: ArrayLike, factor: ArrayLike, loading: float = 0.34) -> Floats:
    """The stressed PD of borrowers with the given PDs, from draws of their sector's standard normal factor."""
    chances, draws = np.asarray(pd, dtype=float), np.asarray(factor, dtype=float).ravel()
    if not ((chances >= 0) & (chances <= 1)).all():
        raise InputError("A PD is a fraction from 0 to 1: 0.01 means 1%.")
    if not (len(draws) and (np.abs(draws) < 40).all()):
        raise InputError("factor must hold normal scores, such as draws.scores[:, sector].")
    curve = default_curve(draws, check_loading(loading), np.array([0, len(draws)]))
    return curve(chances.ravel())[:, 0].reshape(chances.shape)
