"""The textbook copulas, each with `fit`, `logpdf` and `sample(given=...)`. Columns count from 0."""

from importlib import import_module
from typing import Any

from vinestress.copulas.base import Copula
from vinestress.copulas.conditions import Above, At, Below, Between
from vinestress.copulas.draws import Draws

_HOMES = {
    "Gaussian": "gaussian",
    "Student": "student",
    "Clayton": "clayton",
    "Gumbel": "gumbel",
    "Frank": "frank",
    "Vine": "vine",
    "SimilarityVine": "similarity_vine",
    "Factor": "factor",
    "Survival": "survival",
}
__all__ = ["Above", "At", "Below", "Between", "Copula", "Draws"]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"vinestress.copulas.{_HOMES[name]}"), name)
    raise AttributeError(name)
