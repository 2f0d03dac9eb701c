"""The regression of Fisher-transformed Kendall's tau on sector and region (Kähm, 2014, 7.3)."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
import xarray as xr
from scipy.special import stdtr

from vinestress.arrays import Floats, Ints

# The designs hold small whole numbers, so anything below this share is rounding.
_ROUNDING = 1e-9
# Series that repeat each other have a tau of 1, whose transform is infinite.
_LARGEST_TAU = 0.999


def regress_tau(
    taus: Floats, sectors: Sequence[str], regions: Sequence[str], form: Literal["reduced", "full"] = "reduced"
) -> xr.Dataset:
    """Least squares of atanh(tau) over all pairs. A group is a sector in a region.

    The reduced form has an intercept, the number of the pair's members in each sector and region but the first, and
    a term for each group that holds both. The full form has one mean for every two groups. A term that earlier ones
    already determine is left out.

    Pairs that share an institution are not independent, so `standard_error` and `p_value` come from leaving out one
    institution at a time, and are NaN where a term rests on one of them. The `ols_` ones are the paper's.
    """
    first, second = np.triu_indices(len(taus), 1)
    z = np.arctanh(np.clip(taus[first, second], -_LARGEST_TAU, _LARGEST_TAU))
    terms = _independent(_terms(sectors, regions, first, second, form))
    design = np.column_stack(list(terms.values())).astype(float)
    gram, moments = design.T @ design, design.T @ z
    estimate = np.linalg.solve(gram, moments)
    residuals, spare = z - design @ estimate, len(z) - len(terms)
    variance = residuals @ residuals / spare if spare else np.nan
    ols_error = np.sqrt(variance * np.diag(np.linalg.inv(gram)))

    without = np.empty((len(taus), len(terms)))
    for institution in range(len(taus)):
        own = (first == institution) | (second == institution)
        values, vectors = np.linalg.eigh(gram - design[own].T @ design[own])
        kept = values > _ROUNDING * values[-1]
        solution = vectors[:, kept] @ (vectors[:, kept].T @ (moments - design[own].T @ z[own]) / values[kept])
        without[institution] = np.where((vectors[:, ~kept] ** 2).sum(axis=1) > _ROUNDING, np.nan, solution)
    error = np.sqrt((len(taus) - 1) * without.var(axis=0))

    with np.errstate(divide="ignore", invalid="ignore"):
        by_term = {
            "estimate": estimate,
            "standard_error": error,
            "p_value": 2 * stdtr(len(taus) - 1, -np.abs(estimate / error)),
            "ols_standard_error": ols_error,
            "ols_p_value": 2 * stdtr(spare or np.nan, -np.abs(estimate / ols_error)),
            "pairs": (design != 0).sum(axis=0),
        }
        r_squared = np.clip(1 - residuals.var() / z.var(), 0, 1)
    variables = {name: ("term", values) for name, values in by_term.items()}
    return xr.Dataset({**variables, "r_squared": r_squared}, {"term": np.array(list(terms), dtype=object)})


def _terms(sectors: Sequence[str], regions: Sequence[str], first: Ints, second: Ints, form: str) -> dict[str, Ints]:
    labels = {
        kind: np.array([label or "unknown" for label in given], dtype=object)
        for kind, given in (("sector", sectors), ("region", regions))
    }
    varied = [values for values in labels.values() if len(set(values)) > 1]
    groups = np.array([" in ".join(parts) for parts in zip(*varied, strict=True)] or ["all"] * len(sectors), object)
    within = {group: (groups == group).astype(np.int64) for group in sorted(set(groups))}
    if form == "full":
        return {
            f"{a} with {b}": within[a][first] * within[b][second] | within[b][first] * within[a][second]
            for a, b in combinations_with_replacement(within, 2)
        }
    terms = {"intercept": np.ones_like(first)}
    for kind, values in labels.items():
        base, *others = sorted(set(values))
        for label in others:
            member = (values == label).astype(np.int64)
            terms[f"{kind} {label} (against {base})"] = member[first] + member[second]
    return terms | {f"both {group}": member[first] * member[second] for group, member in within.items()}


def _independent(terms: dict[str, Ints]) -> dict[str, Ints]:
    """The terms that add something to those before them, found by eliminating in their Gram matrix."""
    design = np.column_stack(list(terms.values())).astype(float)
    gram = design.T @ design
    sizes, kept = np.diag(gram).copy(), {}
    for place, (name, column) in enumerate(terms.items()):
        if gram[place, place] > _ROUNDING * sizes[place]:
            kept[name] = column
            gram -= np.outer(gram[place], gram[place]) / gram[place, place]
    return kept
