"""Pair copulas, the parts of a vine. They work on normal scores, which keep their precision in both tails."""

from vinestress.copulas.pairs.base import Pair
from vinestress.copulas.pairs.parametric import INDEPENDENCE, ParametricPair

__all__ = ["INDEPENDENCE", "Pair", "ParametricPair"]
