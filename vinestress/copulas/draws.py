"""The result of sampling a copula."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from vinestress.arrays import Floats
from vinestress.copulas.conditions import Given
from vinestress.copulas.noise import BATCHES


@dataclass(frozen=True, eq=False)
class Draws:
    """Equally weighted draws, with how they were made and how good they are.

    Attributes:
        scores: (n, dim) normal scores, which keep their precision far into both tails.
        given: the conditions that they meet.
        method: how they were made.
        ess: the effective sample size of the worst column; n where the method is exact.
        exact: whether each draw has exactly the law asked for.
        probability, probability_se: of the joint event, where every condition is a region; else None.
        converged: the verdict of the method's convergence check.
        diagnostics: the figures behind that verdict.
        batches: the rows fall into this many independent consecutive batches (see `batch_edges`), so the spread of a
            statistic between them gives its standard error.
    """

    scores: Floats
    given: Given
    method: str
    ess: float
    exact: bool = True
    probability: float | None = None
    probability_se: float | None = None
    converged: bool = True
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    batches: int = BATCHES

    @cached_property
    def u(self) -> Floats:
        """(n, dim) uniforms strictly inside (0, 1), the conditioned columns included."""
        u = ndtr(self.scores)
        # Only the rounding of the trip through normal scores is undone here.
        for column, condition in self.given.items():
            u[:, column] = np.clip(u[:, column], *condition.bounds)
        return np.clip(u, np.finfo(float).tiny, 1 - np.finfo(float).epsneg, out=u)
