"""The textbook copulas, each with `fit`, `logpdf` and `sample(given=...)`. Columns count from 0."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vinestress.copulas.base import Copula
from vinestress.copulas.conditions import Above, At, Below, Between
from vinestress.copulas.draws import Draws

if TYPE_CHECKING:
    from vinestress.copulas.clayton import Clayton
    from vinestress.copulas.factor import Factor
    from vinestress.copulas.frank import Frank
    from vinestress.copulas.gaussian import Gaussian
    from vinestress.copulas.gumbel import Gumbel
    from vinestress.copulas.similarity_vine import SimilarityVine
    from vinestress.copulas.student import Student
    from vinestress.copulas.survival import Survival
    from vinestress.copulas.vine import Vine

# Imported on first use, so that a run loads the kernels of its own models alone.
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
__all__ = [
    "Above",
    "At",
    "Below",
    "Between",
    "Clayton",
    "Copula",
    "Draws",
    "Factor",
    "Frank",
    "Gaussian",
    "Gumbel",
    "SimilarityVine",
    "Student",
    "Survival",
    "Vine",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"vinestress.copulas.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'vinestress.copulas' has no attribute {name!r}")
