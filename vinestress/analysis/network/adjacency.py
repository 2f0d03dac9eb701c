"""Decide which pairs are linked: those whose absolute dependence is at or above a cutoff."""

import math

import numpy as np
from scipy.special import ndtr

from vinestress.arrays import Floats

# A transformed dependence this near to 1 no longer differs from its neighbours.
_SATURATION = 1e-6
#: With more than this share of pairs saturated, the breakpoint only sets the weakest few apart from all the others.
DEGENERATE_SHARE = 0.5
# Ng (2006) keeps the break this far from either end, where one wide spacing would otherwise be a group of its own.
_TRIMMING = 0.1


def saturated_share(strengths: Floats, observations: int) -> float:
    """The share of pairs for which Phi(sqrt(T) |p|) is 1 to six digits."""
    return float(np.mean(ndtr(-np.sqrt(observations) * strengths) < _SATURATION))


def breakpoint_cutoff(strengths: Floats, observations: int) -> float:
    """The least strength in the upper of the two groups that best explain the spacings of Phi(sqrt(T) |p|).

    Under independence those values are uniform on (1/2, 1), so dependent pairs show as a crowd of small spacings.
    """
    ordered, count = np.sort(strengths), len(strengths)
    spacings = -np.diff(ndtr(-np.sqrt(observations) * ordered), prepend=0.5)
    trimmed = math.ceil(_TRIMMING * count)
    splits = np.arange(trimmed, count - trimmed + 1)
    lower = np.cumsum(spacings)[splits - 1]
    # The two groups' sum of squares is least where their means explain most.
    explained = lower**2 / splits + (spacings.sum() - lower) ** 2 / (count - splits)
    return float(ordered[splits[explained.argmax()]])


def density_cutoff(strengths: Floats, density: float) -> float:
    """The strength that this share of the pairs reaches, and at least one."""
    return float(np.sort(strengths)[-max(round(density * len(strengths)), 1)])
