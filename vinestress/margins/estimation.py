"""Maximum likelihood for one form of the GARCH margin: compiled where the form allows it, and else through arch."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vinestress.arrays import Floats
from vinestress.margins.dynamics import Dynamics
from vinestress.margins.laws import DF_BOUNDS, Normal, ParametricLaw, Student

# The likelihood often has several peaks, so the search starts from quick, usual and slow volatility, from almost
# constant volatility and from a mere trend: (alpha, alpha + gamma, beta). Fixed starts tie a fit to its window alone.
_STARTS = ((0.03, 0.13, 0.88), (0.15, 0.35, 0.55), (0.005, 0.03, 0.98), (0.05, 0.10, 0.05), (0.0, 0.0, 0.997))
# As a share of the window's variance: keeps the variance positive.
_LEAST_OMEGA = 1e-8
# The variance before the window is a mean of its first squared residuals, with arch's weights.
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)
# Keeps a mean that follows its own past from drifting away.
LARGEST_AUTOREGRESSION = 0.99


class Form(NamedTuple):
    volatility: str
    mean: str
    innovations: str

    def __str__(self) -> str:
        return f"{self.volatility} with {self.mean} mean and {self.innovations} innovations"


@dataclass(frozen=True, eq=False)
class Sample:
    """A window without NaNs, and the form of its mean."""

    losses: Floats
    market: Floats | None
    mean: str

    @cached_property
    def unit(self) -> float:
        """The search runs on losses divided by this, so no result depends on their unit."""
        return float(self.losses.std())

    @cached_property
    def series(self) -> Floats:
        return self.losses / self.unit

    @cached_property
    def regressor(self) -> Floats:
        if self.mean == "ar":
            # The mean stands in for the loss before the window, so every form has the same observations.
            return np.append(self.series.mean(), self.series[:-1])
        if self.mean == "market" and self.market is not None and np.ptp(self.market) > 0:
            return self.market / self.unit
        return np.zeros(len(self.losses))

    @cached_property
    def least_squares(self) -> tuple[float, float, Floats]:
        """The constant, slope and residuals of `series` on `regressor`."""
        centred = self.regressor - self.regressor.mean()
        slope = float((centred * self.series).sum() / (centred**2).sum()) if centred.any() else 0.0
        if self.mean == "ar":
            slope = min(max(slope, -LARGEST_AUTOREGRESSION), LARGEST_AUTOREGRESSION)
        constant = float(self.series.mean() - slope * self.regressor.mean())
        return constant, slope, self.series - constant - slope * self.regressor

    @cached_property
    def backcast(self) -> float:
        squares = self.least_squares[2][: len(_BACKCAST_WEIGHTS)] ** 2
        return max(float(np.average(squares, weights=_BACKCAST_WEIGHTS[: len(squares)])), _LEAST_OMEGA)

    def dynamics(self, constant: float, slope: float, *variance: float, exponential: bool = False) -> Dynamics:
        """The dynamics of `losses`, from estimates on `series`. `variance` is omega, alpha, gamma and beta."""
        autoregression, premium, loading = (slope if self.mean == mean else 0.0 for mean in ("ar", "in-mean", "market"))
        omega, alpha, gamma, beta = variance
        standard = Dynamics(constant, autoregression, premium, loading, omega, alpha, gamma, beta, exponential)
        return standard.times(self.unit)

    def first_state(self, dynamics: Dynamics) -> tuple[float, float]:
        return dynamics.start(float(self.losses.mean()), self.backcast * self.unit**2)


def estimate(sample: Sample, form: Form) -> tuple[Dynamics, ParametricLaw] | None:
    """The estimates, or None where the search does not converge."""
    if form.volatility != "egarch" and form.mean != "in-mean" and form.innovations in ("normal", "t"):
        return _estimate_compiled(sample, form)
    from vinestress.margins.arch_engine import estimate_with_arch

    # The nearest compiled form gives arch a start close to the highest peak.
    nearest = Form(
        "garch" if form.volatility == "garch" else "gjr", form.mean, "normal" if form.innovations == "normal" else "t"
    )
    return estimate_with_arch(sample, form, _estimate_compiled(sample, nearest))


def _estimate_compiled(sample: Sample, form: Form) -> tuple[Dynamics, ParametricLaw] | None:
    from vinestress.kernels.garch import maximise

    symmetric, normal = form.volatility == "garch", form.innovations == "normal"
    constant, slope, residuals = sample.least_squares
    steepest = LARGEST_AUTOREGRESSION if form.mean == "ar" else math.inf if sample.regressor.any() else 0.0
    lower = np.array([-math.inf, -steepest, _LEAST_OMEGA, 0, 0, 0, 0 if normal else 1 / DF_BOUNDS[1]])
    upper = np.array([math.inf, steepest, 10, 1, 0 if symmetric else 1, 1, 0 if normal else 1 / DF_BOUNDS[0]])
    # One crash can be most of the variance, so the start takes its level from the absolute residuals.
    variance = math.pi / 2 * float(np.abs(residuals).mean()) ** 2
    best, highest = None, -math.inf
    for on_gains, on_losses, beta in _STARTS:
        shock = (on_gains + on_losses) / 2
        alpha, omega = shock if symmetric else on_gains, variance * (1 - shock - beta)
        point = np.clip(
            [constant, slope, omega, alpha, on_losses / (2 - alpha), beta / (1 - shock), 1 / 6], lower, upper
        )
        value = maximise(point, lower, upper, sample.series, sample.regressor, sample.backcast, symmetric)
        if value > highest:
            best, highest = point, value
    if best is None:
        return None
    constant, slope, omega, alpha, x, y, inverse_df = best.tolist()
    gamma = 0.0 if symmetric else x * (2 - alpha) - alpha
    dynamics = sample.dynamics(constant, slope, omega, alpha, gamma, y * (1 - alpha - gamma / 2))
    return dynamics, Normal() if normal else Student(1 / inverse_df)
