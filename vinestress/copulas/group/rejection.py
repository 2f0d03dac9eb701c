"""Exact draws from a target whose weight is bounded: accept each proposal with the chance weight / ceiling."""

import numpy as np

from vinestress.arrays import Floats
from vinestress.copulas.draws import Draws
from vinestress.copulas.group.target import Target
from vinestress.copulas.noise import sobol_noise

_PILOT = 4096
# Proposals of one round are held at once: 16 MB of them.
_MOST_VALUES = 2**21
# Sequential Monte Carlo takes about this many weights a draw, so rejection is never slower above its inverse.
_PROPOSALS_A_DRAW = 25
# Work (see `Target.cost`) that exactness is worth beyond that: tenths of a second, and minutes where the user insists.
_WORK, _INSISTED_WORK = 3e7, 1e10
# A request for fewer draws gives up on a hopeless rate as soon as one for this many.
_FEWEST_PLANNED = 100
_ROUNDING = 1e-8


def sample_by_rejection(target: Target, n: int, generator: np.random.Generator, insist: bool = False) -> Draws | None:
    """`n` independent exact draws, or None where the weight has no ceiling or too few proposals would be accepted."""
    if target.log_ceiling is None:
        return None
    affordable = max(_PROPOSALS_A_DRAW * n, (_INSISTED_WORK if insist else _WORK) / target.cost)
    # The pilot's proposals are not kept, so choosing the method by them leaves the draws exact.
    chances = _chances(target, generator.standard_normal((target.size, _PILOT if target.size else 1)))
    if chances.min() > 1 - _ROUNDING and (draws := _sample_without_loss(target, n, generator)):
        return draws
    rate = float(chances.mean())
    if rate * affordable < n and not insist:
        return None

    kept: list[Floats] = []
    accepted = proposed = 0
    total = squares = 0.0
    while accepted < n:
        # Three more acceptances than seen is the most that the rate can plausibly be.
        if proposed > 2 * affordable or 2 * affordable * (total + 3) < max(n, _FEWEST_PLANNED) * proposed:
            return None
        wanted = 1.05 * (n - accepted) / max(rate, 1 / affordable)
        count = int(min(max(wanted, _PILOT), _MOST_VALUES // max(target.size, 1)))
        latent = generator.standard_normal((target.size, count))
        chances = _chances(target, latent)
        if chances.max() > 1 + _ROUNDING:
            return None
        kept.append(latent[:, generator.random(count) < chances])
        accepted, proposed = accepted + kept[-1].shape[1], proposed + count
        total, squares = total + chances.sum(), squares + np.square(chances).sum()
        rate = total / proposed

    error = np.sqrt(max(squares / proposed - rate**2, 0.0) / proposed)
    probability, probability_se = target.probability(target.log_ceiling, rate, error)
    return Draws(
        target.draw(np.hstack(kept)[:, :n], rest_noise(target, n, generator)),
        target.given,
        f"exact: rejection from {target.name}",
        ess=n,
        probability=probability,
        probability_se=probability_se,
        diagnostics={"acceptance": float(rate), "proposals": proposed},
    )


def rest_noise(target: Target, n: int, generator: np.random.Generator) -> Floats:
    """The noise that completes `n` draws."""
    return sobol_noise(target.rest, n, generator) if target.rest else np.empty((0, n))


def _chances(target: Target, latent: Floats) -> Floats:
    assert target.log_ceiling is not None
    return np.exp(np.minimum(target.log_weight(latent) - target.log_ceiling, 1.0))


def _sample_without_loss(target: Target, n: int, generator: np.random.Generator) -> Draws | None:
    """Where nothing is rejected, the latent variables can be Sobol points too."""
    assert target.log_ceiling is not None
    rows = target.size + target.rest
    noise = sobol_noise(rows, n, generator) if rows else np.empty((0, n))
    latent = noise[: target.size]
    if target.size and not _chances(target, latent).min() > 1 - _ROUNDING:
        return None
    probability, probability_se = target.probability(target.log_ceiling, 1.0, 0.0)
    return Draws(
        target.draw(latent, noise[target.size :]),
        target.given,
        "exact: conditional inversion of scrambled Sobol points",
        ess=n,
        probability=probability,
        probability_se=probability_se,
    )
