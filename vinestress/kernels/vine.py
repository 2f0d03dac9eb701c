"""Run a list of steps, each a map of two rows to two rows, over many columns.

The rows of a block of columns stay in the processor's cache from the first step to the last. They are single
precision, whose rounding is far below the error of a table.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from vinestress.arrays import Floats, Ints
from vinestress.kernels.bicubic import patch_of_four, patch_of_two
from vinestress.kernels.student_pair import TERMS, Singles, to_quantiles, to_scores

LOAD, STORE, GAUSSIAN_INVERSE, GAUSSIAN_FORWARD, STUDENT_INVERSE, STUDENT_FORWARD, TABLE_INVERSE, TABLE_FORWARD = range(
    8
)
#: LOAD copies row `a` of the input to slot `out_a`, and STORE slot `a` to row `out_a` of the output. The others read
#: slots `a` and `b`. `shape` is an elliptical pair's correlation or a forward table's ridge width. A forward step adds
#: its log density times `weight`. A Student step's table is four polynomials, its df and its log density's constant.
STEP = np.dtype(
    [(name, np.int32) for name in ("kind", "a", "b", "out_a", "out_b", "cells")]
    + [(name, np.float32) for name in ("sign_a", "sign_b", "weight")]
    + [("start", np.int64), ("shape", np.float64)]
)
#: Tables cover normal scores up to this size, which one draw in 1e15 passes.
REACH = 8.0
#: Forward tables cover differences between their two scores up to this size.
SPREAD = 12.0
# Large enough to pay for starting a step and loading its table, small enough for the rows to stay in cache.
_BLOCK = 1024
_F = np.float32


@njit(cache=True, error_model="numpy")
def stretch(difference: float, width: float) -> float:
    """A forward table's second coordinate, which spends its nodes on a ridge of this width along the diagonal."""
    return difference / np.sqrt(np.sqrt(width * width + difference * difference))


@njit(error_model="numpy")
def _locate(
    down: Singles, across: Singles, cells: int, outputs: int, corner: NDArray[np.int32], excess: Singles, size: int
) -> None:
    """Turn coordinates in [-1, 1] into each patch's first coefficient and the fractions of the way through its cell."""
    half, last, stride = _F(cells / 2), np.int32(cells - 1), np.int32(cells + 3)
    for i in range(size):
        p, q = down[i], across[i]
        # Written so that a NaN is outside too, and never becomes an address.
        inside = (abs(p) <= _F(1)) & (abs(q) <= _F(1))
        excess[i] += _F(0) if inside else _F(1)
        p = (p if inside else _F(0)) * half + half
        q = (q if inside else _F(0)) * half + half
        row, column = np.int32(min(np.int32(p), last)), np.int32(min(np.int32(q), last))
        corner[i] = np.int32(np.int32(np.int32(row * stride) + column) * np.int32(outputs))
        down[i], across[i] = p - _F(row), q - _F(column)


@njit(cache=True, error_model="numpy", nogil=True)
def run_steps(
    steps: NDArray[np.void], slots: int, tables: Singles, values: Floats, scores: Floats, log_weight: Floats
) -> Ints:
    """Fill `scores` and add to `log_weight`. Returns the columns that left a table, whose results mean nothing."""
    n = values.shape[1]
    # The padding keeps the rows from competing for the same cache lines.
    work = np.empty((slots + 8, min(n, _BLOCK) + 16), np.float32)
    down, across, excess, q_a, q_b = work[slots], work[slots + 1], work[slots + 2], work[slots + 3], work[slots + 4]
    logs_a, logs_b, logs_out = work[slots + 5], work[slots + 6], work[slots + 7]
    corner = np.empty(_BLOCK, np.int32)
    outside = np.empty(n, np.int64)
    found = 0
    for begin in range(0, n, _BLOCK):
        size = min(_BLOCK, n - begin)
        weight = log_weight[begin:]
        for i in range(size):
            excess[i] = 0
        for step in steps:
            kind = step["kind"]
            if kind == LOAD:
                source, slot = values[step["a"], begin:], work[step["out_a"]]
                for i in range(size):
                    slot[i] = source[i]
                continue
            a = work[step["a"]]
            if kind == STORE:
                target = scores[step["out_a"], begin:]
                for i in range(size):
                    target[i] = a[i]
                continue
            b, out_a, out_b = work[step["b"]], work[step["out_a"]], work[step["out_b"]]
            sign_a, sign_b, cells, shape = step["sign_a"], step["sign_b"], step["cells"], step["shape"]
            table, share = tables[step["start"] :], step["weight"]
            if kind == GAUSSIAN_INVERSE:
                rho, rest = _F(shape), _F(np.sqrt(1 - shape * shape))
                for i in range(size):
                    w, y = a[i], b[i]
                    out_a[i], out_b[i] = rho * y + rest * w, rest * y - rho * w
            elif kind == GAUSSIAN_FORWARD:
                scale = 1 / np.sqrt(1 - shape * shape)
                constant = np.log(scale)
                for i in range(size):
                    first, second = np.float64(a[i]), np.float64(b[i])
                    given = (first - shape * second) * scale
                    out_a[i], out_b[i] = given, (second - shape * first) * scale
                    weight[i] += share * (constant + 0.5 * (first * first - given * given))
            elif kind == STUDENT_INVERSE:
                rho, rest, df = _F(shape), _F(np.sqrt(1 - shape * shape)), table[4 * TERMS]
                to_quantiles(a, df + _F(1), table[2 * TERMS :], q_a, logs_a, excess, size)
                to_quantiles(b, df, table, q_b, logs_b, excess, size)
                for i in range(size):
                    t = q_b[i]
                    apart = np.sqrt(_F(1) + t * t) * q_a[i]
                    s = rho * t + rest * apart
                    down[i], across[i] = s, (rest * t - rho * apart) / np.sqrt(_F(1) + s * s)
                to_scores(down, df, table[TERMS:], out_a, logs_out, excess, size)
                to_scores(across, df + _F(1), table[3 * TERMS :], out_b, logs_out, excess, size)
            elif kind == STUDENT_FORWARD:
                rho, rest, df = _F(shape), _F(np.sqrt(1 - shape * shape)), table[4 * TERMS]
                to_quantiles(a, df, table, q_a, logs_a, excess, size)
                to_quantiles(b, df, table, q_b, logs_b, excess, size)
                for i in range(size):
                    down[i] = (q_a[i] - rho * q_b[i]) / (rest * np.sqrt(_F(1) + q_b[i] * q_b[i]))
                for i in range(size):
                    across[i] = (q_b[i] - rho * q_a[i]) / (rest * np.sqrt(_F(1) + q_a[i] * q_a[i]))
                to_scores(across, df + _F(1), table[3 * TERMS :], out_b, logs_out, excess, size)
                to_scores(down, df + _F(1), table[3 * TERMS :], out_a, logs_out, excess, size)
                level = table[4 * TERMS + 1]
                for i in range(size):
                    twice = (df + _F(1)) * logs_a[i] - (df + _F(2)) * logs_out[i] - logs_b[i]
                    weight[i] += share * (level + _F(0.5) * twice)
            elif kind == TABLE_INVERSE:
                scale_a, scale_b = _F(sign_a / REACH), _F(sign_b / REACH)
                for i in range(size):
                    down[i], across[i] = a[i] * scale_a, b[i] * scale_b
                _locate(down, across, cells, 2, corner, excess, size)
                for i in range(size):
                    one, two = patch_of_two(table, corner[i], 2 * (cells + 3), down[i], across[i])
                    out_a[i], out_b[i] = one * sign_a, two * sign_b
            else:
                width = _F(shape)
                shrink = _F(1) / stretch(_F(SPREAD), width)
                for i in range(size):
                    x, y = a[i] * sign_a, b[i] * sign_b
                    down[i], across[i] = (x + y) * _F(0.5 / REACH), stretch(x - y, width) * shrink
                _locate(down, across, cells, 4, corner, excess, size)
                for i in range(size):
                    one, two, density, _ = patch_of_four(table, corner[i], 4 * (cells + 3), down[i], across[i])
                    out_a[i], out_b[i] = one * sign_a, two * sign_b
                    weight[i] += share * density
        for i in range(size):
            if excess[i] > 0:
                outside[found] = begin + i
                found += 1
    return outside[:found]


@njit(cache=True, error_model="numpy")
def spline_coefficients(values: Floats) -> Floats:
    """The n + 2 rows of cubic B-spline coefficients that interpolate n evenly spaced rows, with not-a-knot ends."""
    n, width = values.shape
    c = np.empty((n + 2, width))
    pivots = np.empty(n)
    # With no knot at the second node its second derivative is a plain difference, which fixes its coefficient.
    for j in range(width):
        c[2, j] = (8 * values[1, j] - values[0, j] - values[2, j]) / 6
        c[n - 1, j] = (8 * values[n - 2, j] - values[n - 1, j] - values[n - 3, j]) / 6
    pivots[2] = 0.0
    for i in range(3, n - 1):
        pivot = pivots[i] = 1 / (4 - pivots[i - 1])
        for j in range(width):
            c[i, j] = (6 * values[i - 1, j] - c[i - 1, j]) * pivot
    for i in range(n - 2, 2, -1):
        pivot = pivots[i]
        for j in range(width):
            c[i, j] -= pivot * c[i + 1, j]
    for i, inward in ((1, 1), (0, 1), (n, -1), (n + 1, -1)):
        for j in range(width):
            c[i, j] = 6 * values[i + inward - 1, j] - 4 * c[i + inward, j] - c[i + 2 * inward, j]
    return c
