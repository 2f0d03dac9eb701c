"""What a vine needs of a pair copula, and all that follows from its h-functions and density."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from vinestress.arrays import Floats

#: The scores of F(x | y) and of F(y | x), and the log copula density.
Evaluation = tuple[Floats, Floats, Floats]
#: Beyond this score a tail probability (1e-268) leaves too little room in a double, so larger ones are read as it.
LARGEST_SCORE = 35.0
# Bisection alone would reach the tolerance in 40 steps.
_MOST_STEPS = 80
_TOLERANCE = 1e-9


class Pair(ABC):
    """A copula of two variables, whose normal scores are x and y. A subclass needs only `evaluate` and its labels."""

    family: str
    rotation: int

    @abstractmethod
    def evaluate(self, x: Floats, y: Floats) -> Evaluation:
        """The scores of F(x | y) and F(y | x), and the log density, for arrays that broadcast.

        All three must be finite and smooth for scores up to 14, where tables have their corners.
        """

    @property
    @abstractmethod
    def n_parameters(self) -> float:
        """How many numbers a fit estimates."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values that define the pair."""

    @property
    def tau(self) -> float:
        """Kendall's tau: 1 - 4 times the integral of F(x | y) F(y | x) over the unit square."""
        scores, step = np.linspace(-6, 6, 301, retstep=True)
        mass = step * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        first, second, _ = self.evaluate(scores[:, None], scores[None, :])
        return float(1 - 4 * np.sum(ndtr(first) * ndtr(second) * mass[:, None] * mass))

    @property
    def reflection(self) -> tuple[int, int]:
        """Signs for x and y that make their dependence positive."""
        return (-1, 1) if self.tau < 0 else (1, 1)

    @property
    def exchangeable(self) -> bool:
        """Whether x and y can change places once reflected, so that one table serves both directions."""
        return False

    def invert(self, w: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The x at which F(x | y) has the score w, and the score of F(y | x) there."""
        return solve(self.evaluate, w, y, np.sin(self.tau * np.pi / 2))

    def swapped(self) -> "Pair":
        """The same copula with x and y in each other's place."""
        return _Swapped(self, self.family, self.rotation)


@dataclass(frozen=True, eq=False)
class _Swapped(Pair):
    pair: Pair
    family: str
    rotation: int

    def evaluate(self, x: Floats, y: Floats) -> Evaluation:
        second, first, log_density = self.pair.evaluate(y, x)
        return first, second, log_density

    @property
    def n_parameters(self) -> float:
        return self.pair.n_parameters

    @property
    def tau(self) -> float:
        return self.pair.tau

    def to_dict(self) -> dict[str, Any]:
        return {"swapped": self.pair.to_dict()}

    def swapped(self) -> Pair:
        return self.pair


def solve(evaluate: Callable[[Floats, Floats], Evaluation], w: Floats, y: Floats, rho: float) -> tuple[Floats, Floats]:
    """Invert an h-function by Newton's method in a shrinking bracket, from the Gaussian pair of correlation `rho`."""
    shape = np.broadcast_shapes(w.shape, y.shape)
    w, y = (np.broadcast_to(scores, shape).ravel() for scores in (w, y))
    x = np.clip(rho * y + np.sqrt(1 - rho**2) * w, -LARGEST_SCORE, LARGEST_SCORE)
    lower, upper = np.full_like(x, -LARGEST_SCORE), np.full_like(x, LARGEST_SCORE)
    moved = upper - lower
    root, other = np.empty_like(x), np.empty_like(x)
    left = np.arange(x.size)
    for _ in range(_MOST_STEPS):
        score, other[left], log_density = evaluate(x, y[left])
        root[left] = x
        miss = score - w[left]
        lower, upper = np.where(miss < 0, x, lower), np.where(miss < 0, upper, x)
        with np.errstate(over="ignore", invalid="ignore"):
            newton = x - miss * np.exp((x**2 - score**2) / 2 - log_density)
        # A step that doesn't shrink is bouncing across a bend.
        trusted = (newton >= lower) & (newton <= upper) & (np.abs(newton - x) < 0.75 * moved)
        following = np.where(trusted, newton, (lower + upper) / 2)
        moved = np.where(trusted, np.abs(following - x), upper - lower)
        going = (np.abs(miss) > _TOLERANCE) & (upper - lower > _TOLERANCE**1.5)
        if not going.any():
            break
        left, x, lower, upper, moved = left[going], following[going], lower[going], upper[going], moved[going]
    return root.reshape(shape), other.reshape(shape)
