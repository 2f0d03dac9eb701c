"""Normal scores to and from t quantiles in single precision, with no call or branch, so that each loop vectorises.

With q = t / sqrt(df), the root r = sqrt(df log(1 + q^2)) is close to the size of t's normal score. The ratio of the two
is a polynomial in 1 / (BEND + r) one way, and in 1 / (BEND + |score|) the other way.
"""

from typing import Any

import numpy as np
from llvmlite.ir import FunctionType
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

Singles = NDArray[np.float32]

#: The polynomials hold to this size. With 2 degrees of freedom, little more would overflow a product of two q^2.
T_REACH = 9.0
#: How many coefficients each polynomial has.
TERMS = 8
BEND = 4.0
_F = np.float32
_LOG_2 = float(np.log(2))
# (exp(f) - 1) / f for |f| < log(2) / 2, and log(1 + f) / f for sqrt(1/2) < 1 + f < sqrt(2), highest power first.
_EXPM1 = tuple(_F(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1))
_LOG1P = tuple(
    np.polynomial.Chebyshev.interpolate(lambda f: np.log1p(f) / f, TERMS - 1, (0.5**0.5 - 1, 2**0.5 - 1))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .astype(_F)
)
_ROOT_HALF_BITS = int(_F(0.5**0.5).view(np.int32))
_MANTISSA = 23


@intrinsic
def _fused(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c in one instruction where there is one. Unlike fast-math, it gives every lane the same rounding."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [kind], FunctionType(kind, [kind] * 3)), arguments
        )

    return types.float32(types.float32, types.float32, types.float32), generate


@njit(error_model="numpy", forceinline=True)
def _polynomial(c: tuple[np.float32, ...], x: np.float32) -> np.float32:
    total = _fused(_fused(_fused(c[0], x, c[1]), x, c[2]), x, c[3])
    return _fused(_fused(_fused(_fused(total, x, c[4]), x, c[5]), x, c[6]), x, c[7])


@njit(error_model="numpy")
def to_quantiles(
    scores: Singles, df: np.float32, c: Singles, q: Singles, logs: Singles, excess: Singles, size: int
) -> None:
    """Fill `q` and `logs` = log(1 + q^2) from `scores`, and count in `excess` those beyond reach."""
    terms, scale = (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]), _F(1) / df
    for i in range(size):
        score = abs(scores[i])
        inside = score <= _F(T_REACH)
        excess[i] += _F(0) if inside else _F(1)
        score = score if inside else _F(0)
        root = score * _polynomial(terms, _F(BEND) / (_F(BEND) + score) - _F(0.5))
        logs[i] = root * root * scale
    for i in range(size):
        doublings = np.floor(_fused(logs[i], _F(1 / _LOG_2), _F(0.5)))
        f = _fused(doublings, _F(-_LOG_2), logs[i])
        power = np.int32((np.int32(doublings) + 127) << _MANTISSA).view(np.float32)
        series = _fused(_fused(_fused(_EXPM1[0], f, _EXPM1[1]), f, _EXPM1[2]), f, _EXPM1[3])
        series = _fused(_fused(series, f, _EXPM1[4]), f, _EXPM1[5])
        q[i] = np.copysign(np.sqrt(_fused(power, series * f, power - _F(1))), scores[i])


@njit(error_model="numpy")
def to_scores(
    q: Singles, df: np.float32, c: Singles, scores: Singles, logs: Singles, excess: Singles, size: int
) -> None:
    """Fill `scores` and `logs` = log(1 + q^2) from `q`, and count in `excess` those beyond reach."""
    terms = (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7])
    for i in range(size):
        square = q[i] * q[i]
        bits = _F(_F(1) + square).view(np.int32)
        doublings = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA)
        f = np.int32(bits - (doublings << _MANTISSA)).view(np.float32) - _F(1)
        # Adding 1 and taking it away again would round a small square away.
        f = square if doublings == 0 else f
        logs[i] = _fused(_F(doublings), _F(_LOG_2), f * _polynomial(_LOG1P, f))
    for i in range(size):
        root = np.sqrt(df * logs[i])
        excess[i] += _F(0) if root <= _F(T_REACH) else _F(1)
        scores[i] = np.copysign(root * _polynomial(terms, _F(BEND) / (_F(BEND) + root) - _F(0.5)), q[i])
