"""Correlation matrices: checking, factorising and estimating them."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from vinestress.arrays import Floats
from vinestress.copulas.base import check_uniforms
from vinestress.errors import InputError, suggest
from vinestress.kernels.kendall import kendall_matrix

FitMethod = Literal["tau", "mle"]

# What rounding in a program, but not a misprint, leaves of asymmetry or on the diagonal.
_ROUNDING = 1e-8
# Below this a matrix is singular as far as its inverse can tell.
_SINGULAR = 1e-12
# Two identical series still get a density.
_LEAST_FITTED_EIGENVALUE = 1e-6
# A sweep asks for one column several times in a row; 200 roots of 200 dimensions would hold 64 MB.
_ROOTS_KEPT = 32


class Correlation:
    """A checked, read-only correlation matrix with its factorisations."""

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = _check(matrix)
        self._roots: dict[int, Floats] = {}

    @cached_property
    def whitener(self) -> Floats:
        """The inverse of the Cholesky factor."""
        return solve_triangular(np.linalg.cholesky(self.matrix), np.eye(len(self.matrix)), lower=True)

    @property
    def log_determinant(self) -> float:
        return -2 * float(np.log(np.diag(self.whitener)).sum())

    def distance(self, x: Floats) -> Floats:
        """x' inv(R) x for each column of (dim, n) `x`."""
        white = self.whitener @ x
        return np.einsum("ij,ij->j", white, white)

    def root(self, first: int) -> Floats:
        """A with A A' = R and row `first` (1, 0, ..., 0): the slopes on `first`, then the rest's principal axes."""
        root = self._roots.get(first)
        if root is None:
            slopes = self.matrix[:, first]
            rest = np.arange(len(slopes)) != first
            root = np.zeros_like(self.matrix)
            root[:, 0] = slopes
            root[rest, 1:] = principal_root((self.matrix - np.outer(slopes, slopes))[np.ix_(rest, rest)])
            if len(self._roots) >= _ROOTS_KEPT:
                self._roots.clear()
            self._roots[first] = root
        return root


def principal_root(covariance: Floats) -> Floats:
    """A with A A' = `covariance`, largest axis first, because the first Sobol coordinates are the evenest."""
    variances, axes = np.linalg.eigh(covariance)
    # One sign for every scenario, so that common random numbers push them all the same way.
    signs = np.where(axes.sum(axis=0) < 0, -1.0, 1.0)
    return (axes * signs * np.sqrt(np.maximum(variances, 0.0)))[:, ::-1]


def _check(correlation: ArrayLike) -> Floats:
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        raise InputError("correlation must be a square table of numbers, such as [[1, 0.5], [0.5, 1]].") from None
    if matrix.ndim != 2 or not 2 <= len(matrix) == matrix.shape[1]:
        raise InputError(
            f"correlation must be a square matrix of at least 2 rows, such as [[1, 0.5], [0.5, 1]], "
            f"but its shape is {matrix.shape}."
        )
    for row, column in np.argwhere(~(np.abs(matrix) <= 1 + _ROUNDING)):
        raise InputError(
            f"correlation[{row}, {column}] is {matrix[row, column]}, but a correlation lies between -1 and 1. "
            "If this is a covariance matrix, divide it by the standard deviations."
        )
    for row in np.flatnonzero(np.abs(np.diag(matrix) - 1) > _ROUNDING):
        raise InputError(
            f"correlation[{row}, {row}] is {matrix[row, row]}, but the diagonal must be 1. "
            "If this is a covariance matrix, divide it by the standard deviations."
        )
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING):
        raise InputError(
            f"correlation[{row}, {column}] is {matrix[row, column]} but correlation[{column}, {row}] is "
            f"{matrix[column, row]}. Make the matrix symmetric."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    least = np.linalg.eigvalsh(matrix)[0]
    if least < _SINGULAR:
        raise InputError(
            f"correlation isn't positive definite (its least eigenvalue is {least:.3g}), so no copula with a density "
            "has it. Drop a column that repeats others, or shrink the matrix towards the identity."
        )
    matrix.flags.writeable = False
    return matrix


def check_sample(u: ArrayLike, method: str) -> Floats:
    """`u` as uniforms that `method` can fit a correlation matrix to."""
    if method not in ("tau", "mle"):
        raise InputError(f"method: there is no fit method {method!r}. {suggest(str(method), ['tau', 'mle'])}")
    values = check_uniforms(u)
    n, dim = values.shape
    if n < 3:
        raise InputError(f"u has {n} rows, but a fit needs at least 3 observations, one a row.")
    for column in np.flatnonzero(np.ptp(values, axis=0) == 0):
        raise InputError(f"Column {column} of u is always {values[0, column]}, so it has no dependence. Leave it out.")
    if method == "mle" and n <= dim:
        raise InputError(
            f'The likelihood of {dim} columns has no maximum on {n} observations. Use more, or method = "tau".'
        )
    return values


def invert_tau(u: Floats) -> Floats:
    """sin(pi tau / 2), with eigenvalues that are only noise raised so that it is positive definite."""
    matrix = np.sin(np.pi / 2 * kendall_matrix(u))
    values, vectors = np.linalg.eigh(matrix)
    of_scores = np.linalg.eigvalsh(np.corrcoef(ndtri(u), rowvar=False))[0]
    # A negative eigenvalue shows how large the noise is. Noise can also land next to a singular matrix, which wrecks
    # the likelihood; the correlation of the normal scores doesn't, and is the guide while rows are few for the columns.
    scarcity = min(1.0, 2 * np.sqrt(u.shape[1] / len(u)))
    floor = max(-values[0], scarcity * of_scores, _LEAST_FITTED_EIGENVALUE)
    return matrix if values[0] >= floor else _raise_eigenvalues(values, vectors, floor)


def _raise_eigenvalues(values: Floats, vectors: Floats, floor: float) -> Floats:
    # The trace must stay. Taking the difference from the largest eigenvalue too would weaken all correlations alike,
    # and with them every measure of systemic risk.
    excess = np.maximum(values[:-1] - floor, 0.0)
    room = max(float((values[:-1] - floor).sum()), 0.0)
    root = vectors * np.sqrt([*(floor + excess * room / max(excess.sum(), _SINGULAR)), values[-1]])
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


def maximise_likelihood(start: Floats, x: Floats, penalty: Callable[[Floats], tuple[Floats, Floats]]) -> Floats:
    """The correlation matrix that minimises log det R + the mean of `penalty`(x' inv(R) x) over (dim, n) `x`.

    `penalty` gives its values and derivatives. R = A A', where A is L M with its rows scaled to length 1 and L is the
    Cholesky factor of `start`: every M gives a correlation matrix, and the problem is well conditioned in M.
    """
    from scipy.optimize import minimize

    dim, n = x.shape
    factor, lower = np.linalg.cholesky(start), np.tri(dim, dtype=bool)

    def unit_rows(free: Floats) -> tuple[Floats, Floats]:
        step = np.zeros((dim, dim))
        step[lower] = free
        rows = factor @ step
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        return rows / lengths, lengths

    def objective(free: Floats) -> tuple[float, Floats]:
        root, lengths = unit_rows(free)
        white = solve_triangular(root, x, lower=True)
        values, slopes = penalty(np.einsum("ij,ij->j", white, white))
        gradient = 2 * solve_triangular(root.T, np.eye(dim) - (white * slopes) @ white.T / n)
        gradient = (gradient - root * (gradient * root).sum(axis=1, keepdims=True)) / lengths
        return np.log(np.diag(root) ** 2).sum() + values.mean(), (factor.T @ gradient)[lower]

    # Positive diagonals keep every trial step invertible.
    bounds = [(1e-3, None) if diagonal else (None, None) for diagonal in np.eye(dim, dtype=bool)[lower]]
    options = {"ftol": 1e-12, "gtol": 1e-7, "maxiter": 500}
    best = minimize(objective, np.eye(dim)[lower], jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    root = unit_rows(best.x)[0]
    values, vectors = np.linalg.eigh(root @ root.T)
    return _raise_eigenvalues(values, vectors, _LEAST_FITTED_EIGENVALUE)
