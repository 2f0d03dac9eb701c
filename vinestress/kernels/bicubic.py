"""Bicubic B-splines with several outputs: their coefficients, and one patch evaluated in vector registers.

A table keeps the outputs of a node side by side, so a row of a patch (four nodes) is one vector load. No compiler
finds that from a loop, which is why it is written as LLVM's portable vector operations.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from vinestress.arrays import Floats

# Six times the coefficients of t^3, t^2, t and 1 in the four cubic B-splines that overlap on a cell.
_BASIS = ((-1, 3, -3, 1), (3, -6, 3, 0), (-3, 0, 3, 0), (1, 4, 1, 0))
_FLOAT = ir.FloatType()
_LANE = ir.IntType(32)


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_LANE, len(lanes)), lanes))


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(a.type, [a.type] * 3)
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{a.type.count}f32"), [a, b, c])


def _weights(builder: Any, fraction: Any, splines: list[int]) -> Any:
    """The vector whose lanes are the named B-splines at `fraction` of the way through a cell."""
    kind = ir.VectorType(_FLOAT, len(splines))
    spread = _pick(builder, builder.insert_element(ir.Constant(kind, None), fraction, _LANE(0)), [0] * len(splines))
    total, *rest = (ir.Constant(kind, [_FLOAT(row[spline] / 6) for spline in splines]) for row in _BASIS)
    for coefficient in rest:
        total = _multiply_add(builder, total, spread, coefficient)
    return total


def _patch(outputs: int) -> Any:
    width = 4 * outputs

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, node, nodes_a_row, down, across = arguments
        start, stride = (builder.mul(count, count.type(outputs)) for count in (node, nodes_a_row))
        address = builder.gep(context.make_array(signature.args[0])(context, builder, table).data, [start])
        by_row = _weights(builder, down, [0, 1, 2, 3] * 2)
        total = None
        for row in range(4):
            nodes = builder.load(builder.bitcast(address, ir.VectorType(_FLOAT, width).as_pointer()), align=4)
            # Picking within each half of the register is the cheap kind of shuffle.
            weight = _pick(builder, by_row, [row + lane // 4 % 2 * 4 for lane in range(width)])
            total = builder.fmul(nodes, weight) if total is None else _multiply_add(builder, nodes, weight, total)
            address = builder.gep(address, [stride])
        total = builder.fmul(total, _weights(builder, across, [lane // outputs for lane in range(width)]))
        for half in (2 * outputs, outputs):
            low, high = (_pick(builder, total, list(range(first, first + half))) for first in (0, half))
            total = builder.fadd(low, high)
        values = [builder.extract_element(total, _LANE(lane)) for lane in range(outputs)]
        return context.make_tuple(builder, signature.return_type, values)

    def patch(typing_context: Any, table: Any, node: Any, stride: Any, down: Any, across: Any) -> Any:
        """The outputs in the patch that begins at `node`, in a table of `stride` nodes a row. Nothing is checked."""
        result = types.UniTuple(types.float32, outputs)
        return result(table, types.intp, types.intp, types.float32, types.float32), generate

    return intrinsic(patch)


patch_of_two = _patch(2)
patch_of_four = _patch(4)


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
