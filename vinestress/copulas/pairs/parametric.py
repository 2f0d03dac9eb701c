"""The parametric families and their rotations, named and parametrised as in pyvinecopulib."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from vinestress.arrays import Floats
from vinestress.copulas.pairs import archimedean, elliptical, generators
from vinestress.copulas.pairs.base import LARGEST_SCORE, Evaluation, Pair, solve
from vinestress.errors import InputError, suggest

#: A correlation of 1 has no density. This is the nearest that single precision can still tell from it.
LARGEST_CORRELATION = 1 - 1e-7
_SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}


@dataclass(frozen=True)
class Family:
    """The formulas of an unrotated family. One that is `signed` has a first parameter with the sign of tau."""

    bounds: tuple[tuple[float, float], ...]
    evaluate: Callable[..., Evaluation]
    tau: Callable[..., Any] | None = None
    invert: Callable[..., tuple[Floats, Floats]] | None = None
    signed: bool = False


def _generated(build: Callable[..., generators.Generator], *bounds: tuple[float, float]) -> Family:
    return Family(bounds, lambda x, y, *theta: build(*theta).evaluate(x, y), lambda *theta: build(*theta).tau())


_CORRELATION = (-LARGEST_CORRELATION, LARGEST_CORRELATION)
#: The bounds are pyvinecopulib's, so that every pair can be handed back to it.
FAMILIES = {
    "independence": Family((), lambda x, y: elliptical.gaussian(x, y, 0.0), lambda: 0.0),
    "gaussian": Family(
        (_CORRELATION,), elliptical.gaussian, elliptical.elliptical_tau, elliptical.gaussian_inverse, True
    ),
    "student": Family(
        (_CORRELATION, (2, 50)), elliptical.student, elliptical.elliptical_tau, elliptical.student_inverse, True
    ),
    "clayton": Family(
        ((1e-10, 28),), archimedean.clayton, lambda theta: theta / (theta + 2), archimedean.clayton_inverse
    ),
    "gumbel": Family(((1, 50),), archimedean.gumbel, lambda theta: 1 - 1 / theta, archimedean.gumbel_inverse),
    "frank": Family(((-35, 35),), archimedean.frank, archimedean.frank_tau, archimedean.frank_inverse, True),
    "joe": _generated(generators.joe, (1, 30)),
    "bb1": _generated(generators.bb1, (0, 7), (1, 7)),
    "bb6": _generated(generators.bb6, (1, 6), (1, 8)),
    "bb7": _generated(generators.bb7, (1, 6), (0.01, 25)),
    "bb8": _generated(generators.bb8, (1, 8), (1e-4, 1)),
    "tawn": Family(((0, 1), (0, 1), (1, 60)), generators.tawn),
}


@dataclass(frozen=True)
class ParametricPair(Pair):
    """A family, its parameters, and a rotation: 90 reflects the first variable, 270 the second, and 180 both."""

    family: str
    parameters: tuple[float, ...] = ()
    rotation: int = 0

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise InputError(f"There is no pair family {self.family!r}. {suggest(str(self.family), FAMILIES)}")
        object.__setattr__(self, "parameters", tuple(map(float, self.parameters)))
        bounds = FAMILIES[self.family].bounds
        if len(bounds) != len(self.parameters) or not all(
            lower <= value <= upper for value, (lower, upper) in zip(self.parameters, bounds, strict=True)
        ):
            ranges = ", ".join(f"from {lower:.8g} to {upper:.8g}" for lower, upper in bounds) or "none"
            raise InputError(f"A {self.family} pair can't have the parameters {self.parameters}. It takes: {ranges}.")
        rotations = tuple(_SIGNS) if bounds and not FAMILIES[self.family].signed else (0,)
        if self.rotation not in rotations:
            allowed = ", ".join(map(str, rotations))
            raise InputError(f"A {self.family} pair can't have the rotation {self.rotation!r}. Choose from {allowed}.")

    @cached_property
    def _upright(self) -> tuple[Family, tuple[float, ...]]:
        """The formulas and parameters of the reflected pair."""
        family, parameters = FAMILIES[self.family], self.parameters
        # These are independent, but their own formulas would divide zero by zero.
        if (
            self.family == "independence"
            or (self.family == "frank" and abs(parameters[0]) < 1e-12)
            or (self.family == "tawn" and (min(parameters) == 0 or parameters[2] == 1))
        ):
            return FAMILIES["gaussian"], (0.0,)
        if self.family == "tawn" and self.rotation in (90, 270):
            # A quarter turn also exchanges the variables, which only this family notices.
            return family, (parameters[1], parameters[0], parameters[2])
        return family, (abs(parameters[0]), *parameters[1:])

    @property
    def reflection(self) -> tuple[int, int]:
        return _SIGNS[90 if self.parameters and self.parameters[0] < 0 else self.rotation]

    @property
    def exchangeable(self) -> bool:
        return self.family != "tawn"

    @property
    def n_parameters(self) -> float:
        return len(self.parameters)

    @cached_property
    def tau(self) -> float:
        family, parameters = self._upright
        if family.tau is None:
            return super().tau
        return self.reflection[0] * self.reflection[1] * float(family.tau(*parameters))

    def evaluate(self, x: Floats, y: Floats) -> Evaluation:
        (family, parameters), (sign_x, sign_y) = self._upright, self.reflection
        first, second, log_density = family.evaluate(self._held(x, sign_x), self._held(y, sign_y), *parameters)
        return sign_x * first, sign_y * second, log_density

    def invert(self, w: Floats, y: Floats) -> tuple[Floats, Floats]:
        (family, parameters), (sign_x, sign_y) = self._upright, self.reflection
        if family.invert is None:
            return solve(self.evaluate, w, y, np.sin(self.tau * np.pi / 2))
        x, second = family.invert(self._held(w, sign_x), self._held(y, sign_y), *parameters)
        return sign_x * x, sign_y * second

    def _held(self, scores: Floats, sign: int) -> Floats:
        if self._upright[0] is FAMILIES["gaussian"]:
            return sign * scores
        return np.minimum(np.maximum(sign * scores, -LARGEST_SCORE), LARGEST_SCORE)

    def swapped(self) -> Self:
        parameters = self.parameters
        if self.family == "tawn":
            parameters = (parameters[1], parameters[0], parameters[2])
        return replace(self, parameters=parameters, rotation=-self.rotation % 360)

    def to_dict(self) -> dict[str, Any]:
        return {"family": self.family, "parameters": list(self.parameters), "rotation": self.rotation}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        return cls(stored["family"], stored["parameters"], stored["rotation"])


INDEPENDENCE = ParametricPair("independence")
