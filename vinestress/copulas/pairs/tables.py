"""Bicubic tables of a pair copula, each refined until it agrees with the pair's own formulas.

An inverse table takes (w, y) to x and to the score of F(y | x). Its inputs are independent, so it stays smooth however
strong the pair is. A forward table takes (x, y) to both conditional scores and the log density. Those have a ridge
along the diagonal, so its axes run along and across that ridge.

A t pair has a second ridge, across the first, and needs no such table: four short polynomials serve it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from vinestress.arrays import Floats
from vinestress.copulas.pairs.base import Pair
from vinestress.copulas.pairs.elliptical import score_of_t, student_constant, t_of_score
from vinestress.kernels.student_pair import BEND, T_REACH, TERMS, Singles
from vinestress.kernels.vine import (
    LOAD,
    REACH,
    SPREAD,
    STEP,
    STORE,
    TABLE_FORWARD,
    TABLE_INVERSE,
    run_steps,
    spline_coefficients,
    stretch,
)

#: The largest error allowed at a probe. The errors of a vine's trees add up, and must stay within 1e-3 in all.
INVERSE_TOLERANCE = 2e-4
#: The same for forward tables, where it is the relative error of a density.
FORWARD_TOLERANCE = 1e-3
_FEWEST_CELLS = 32
# A table this fine takes 1 MB.
_MOST_CELLS = 256


def _spiral(count: int, radius: float) -> tuple[Floats, Floats]:
    """Points spread evenly over a disc, in step with no grid."""
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    distance = radius * np.sqrt((np.arange(count) + 0.5) / count)
    return distance * np.cos(turn), distance * np.sin(turn)


# Independent scores out to a stress of one in 100,000.
_PROBES = _spiral(300, float(-ndtri(1e-5)))


@dataclass(frozen=True, eq=False)
class PairTable:
    """Spline coefficients of the reflected pair, as (cells + 3, cells + 3, outputs), or a t pair's polynomials."""

    coefficients: Singles
    cells: int
    width: float


# Chebyshev's nodes in the variable of the kernel's polynomials, and the map from values there to coefficients.
_T_NODES = 1 - (1 + np.polynomial.chebyshev.chebpts1(TERMS)) / 2 * T_REACH / (BEND + T_REACH)
_T_SOLVE = np.linalg.inv(np.vander(_T_NODES - 0.5))


def student_table(rho: float, df: float) -> PairTable:
    """The polynomials that take scores to t quantiles and back, for df and df + 1, as the kernel's steps read them."""
    sizes, ratios = BEND / _T_NODES - BEND, []
    for freedom in (df, df + 1):
        ratios.append(np.sqrt(freedom * np.log1p(t_of_score(sizes, freedom) ** 2 / freedom)) / sizes)
        ratios.append(score_of_t(np.sqrt(freedom * np.expm1(sizes**2 / freedom)), freedom) / sizes)
    polynomials = np.einsum("cn,pn->pc", _T_SOLVE, ratios)
    constant = student_constant(df) - np.log1p(-(rho**2)) / 2
    return PairTable(np.append(polynomials, [df, constant]).astype(np.float32), 0, 0.0)


def inverse_table(pair: Pair, signs: tuple[int, int]) -> PairTable | None:
    """The table of `pair.invert` for scores reflected by `signs`, or None where none is accurate enough."""

    def exact(w: Floats, y: Floats) -> list[Floats]:
        x, second = pair.invert(signs[0] * w, signs[1] * y)
        return [signs[0] * x, signs[1] * second]

    def fill(nodes: Floats) -> list[Floats]:
        return exact(REACH * nodes[:, None], REACH * nodes[None, :])

    return _refine(TABLE_INVERSE, fill, 0.0, np.array(_PROBES), np.array(exact(*_PROBES)), INVERSE_TOLERANCE)


def forward_table(pair: Pair, signs: tuple[int, int]) -> PairTable | None:
    """The table of `pair.evaluate` for scores reflected by `signs`, or None where none is accurate enough."""
    width = float(np.float32(max(1 - abs(pair.tau), 1e-3) ** 1.5))

    def exact(x: Floats, y: Floats) -> list[Floats]:
        first, second, log_density = pair.evaluate(signs[0] * x, signs[1] * y)
        return [signs[0] * first, signs[1] * second, log_density]

    def fill(nodes: Floats) -> list[Floats]:
        stretched = nodes * stretch.py_func(SPREAD, width)
        half = stretched * np.sqrt((stretched**2 + np.sqrt(stretched**4 + 4 * width**2)) / 2) / 2
        outputs = exact(REACH * nodes[:, None] + half, REACH * nodes[:, None] - half)
        return [*outputs, np.zeros_like(outputs[0])]

    w, y = _PROBES
    x = signs[0] * pair.invert(signs[0] * w, signs[1] * y)[0]
    return _refine(TABLE_FORWARD, fill, width, np.array([x, y]), np.array(exact(x, y)), FORWARD_TOLERANCE)


def _refine(
    kind: int, fill: Callable[[Floats], list[Floats]], width: float, probes: Floats, truth: Floats, tolerance: float
) -> PairTable | None:
    cells = _FEWEST_CELLS
    while True:
        coefficients = _interpolate(np.stack(fill(np.linspace(-1, 1, cells + 1)), axis=-1))
        error = float(np.abs(_look_up(kind, coefficients, cells, width, probes)[: len(truth)] - truth).max())
        if error <= tolerance:
            return PairTable(coefficients, cells, width)
        if cells == _MOST_CELLS or not np.isfinite(error):
            return None
        # The error falls as the fourth power of the spacing; the margin usually saves a third try.
        cells = min(int(cells * 1.15 * (error / tolerance) ** 0.25) + 1, _MOST_CELLS)


def _interpolate(values: Floats) -> Singles:
    for _ in range(2):
        rows, columns, outputs = values.shape
        solved = spline_coefficients(np.ascontiguousarray(values).reshape(rows, -1))
        values = solved.reshape(rows + 2, columns, outputs).transpose(1, 0, 2)
    return np.ascontiguousarray(values, dtype=np.float32)


def _look_up(kind: int, coefficients: Singles, cells: int, width: float, points: Floats) -> Floats:
    rows = [(LOAD, 0, 0, 0, 0), (LOAD, 1, 0, 1, 0), (kind, 0, 1, 2, 3), (STORE, 2, 0, 0, 0), (STORE, 3, 0, 1, 0)]
    steps = np.array([(*row, cells, 1, 1, 1, 0, width) for row in rows], dtype=STEP)
    found = np.zeros((3, points.shape[1]))
    outside = run_steps(steps, 4, coefficients.ravel(), points, found, found[2])
    found[:, outside] = np.nan
    return found
