"""A mixture of multivariate t laws, fitted to particles, that proposes where they move."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from vinestress.arrays import Floats, Ints

# Tails heavier than the target's keep the weights bounded. In many dimensions a t law with few degrees of freedom is
# much wider than a normal one, so they grow with the dimension.
_LEAST_DF = 6
# The share of a component with the prior's mean and spread, which can reach a mode that the particles have missed.
_DEFENCE = 0.03
# Effective particles that a component needs for each dimension, for its covariance to be worth more than its noise.
_PARTICLES_A_DIMENSION = 15
_EM_STEPS = 8
# In more dimensions than this, the noise in a full covariance costs more than most of its axes are worth. Its spreads
# lie within sqrt(dimension / particles) of the true ones (Marchenko and Pastur), and wider as particles are related.
_FEW_DIMENSIONS = 40
_COMPONENTS_IN_MANY = 2
_NOISE_MARGIN, _MOST_NOISE = 1.4, 0.5
# Keeps a covariance invertible when all the particles are copies of a few.
_RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components with `shares` (k,), `means` (k, size, 1), Cholesky `factors` and their inverses (k, size, size)."""

    shares: Floats
    means: Floats
    factors: Floats
    whiteners: Floats
    df: float

    @classmethod
    def fit(cls, x: Floats, weights: Floats, most: int, generator: np.random.Generator) -> "Mixture":
        """Fit at `most` that many normal components to weighted (size, n) particles by EM, and give them t tails."""
        size, weights = len(x), weights / weights.sum()
        effective = 1 / np.square(weights).sum()
        count = int(np.clip(effective // (_PARTICLES_A_DIMENSION * (size + 2)), 1, most))
        if size > _FEW_DIMENSIONS:
            count = min(count, _COMPONENTS_IN_MANY)
        memberships = _seed_clusters(x, weights, count, generator)
        pooled = np.atleast_2d(np.cov(x, aweights=weights, ddof=0))
        # As if each component had a few more particles that spread like all of them.
        pull = (size + 2) / effective
        prior = pull * (pooled + np.diag(np.diag(pooled) * min(1.0, pull) + _RIDGE)) / count
        for _ in range(_EM_STEPS if count > 1 else 1):
            held = memberships * weights
            shares = held.sum(axis=1) + _RIDGE
            means = (held @ x.T / shares[:, None])[:, :, None]
            scatters = np.array([((x - mean) * own) @ (x - mean).T for mean, own in zip(means, held, strict=True)])
            covariances = (scatters + prior) / (shares + pull / count)[:, None, None]
            if size > _FEW_DIMENSIONS:
                covariances = _denoise(covariances, shares * effective)
            factors = np.linalg.cholesky(covariances)
            fitted = cls(shares, means, factors, np.linalg.inv(factors), np.inf)
            logs = fitted._log_heights() - fitted._distances(x) / 2
            memberships = np.exp(logs - _log_total(logs))
        identity = np.eye(size)[None]
        return cls(
            np.append(shares / shares.sum() * (1 - _DEFENCE), _DEFENCE),
            np.concatenate([means, np.zeros((1, size, 1))]),
            np.concatenate([factors, identity]),
            np.concatenate([fitted.whiteners, identity]),
            _LEAST_DF + size,
        )

    def log_density(self, x: Floats) -> Floats:
        return _log_total(self._log_components(self._distances(x)))

    def draw(self, n: int, generator: np.random.Generator) -> Floats:
        chosen = generator.choice(len(self.shares), n, p=self.shares)
        return self._scatter(chosen, np.sqrt(self.df / generator.chisquare(self.df, n)), generator, np.ones(n))

    def move(self, x: Floats, steps: Floats, generator: np.random.Generator) -> Floats:
        """A Crank-Nicolson step from each particle that is reversible for this mixture; a step of 1 forgets `x`.

        It draws the particle's component and t scale given `x`, and then steps within that normal law.
        """
        size, n = x.shape
        distances = self._distances(x)
        logs = self._log_components(distances)
        chosen = (np.exp(logs - _log_total(logs)).cumsum(axis=0)[:-1] < generator.random(n)).sum(axis=0)
        scales = np.sqrt((self.df + distances[chosen, np.arange(n)]) / generator.chisquare(self.df + size, n))
        memory = np.sqrt(1 - steps**2)
        return memory * x + self._scatter(chosen, steps * scales, generator, 1 - memory)

    def _scatter(self, chosen: Ints, spread: Floats, generator: np.random.Generator, pull: Floats) -> Floats:
        """pull x mean + spread x noise, each from its chosen component."""
        result = np.empty((len(chosen), self.means.shape[1]))
        for component, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            own = np.flatnonzero(chosen == component)
            noise = generator.standard_normal((len(own), len(mean))) @ factor.T
            result[own] = pull[own, None] * mean.T + spread[own, None] * noise
        return np.ascontiguousarray(result.T)

    def _distances(self, x: Floats) -> Floats:
        whites = (whitener @ (x - mean) for whitener, mean in zip(self.whiteners, self.means, strict=True))
        return np.array([np.einsum("ij,ij->j", white, white) for white in whites])

    def _log_heights(self) -> Floats:
        return (np.log(self.shares) - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1))[:, None]

    def _log_components(self, distances: Floats) -> Floats:
        df, size = self.df, self.means.shape[1]
        constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df * np.pi)
        return constant + self._log_heights() - (df + size) / 2 * np.log1p(distances / df)


def _denoise(covariances: Floats, particles: Floats) -> Floats:
    """Restore the prior's variance of 1 along each axis where sampling noise alone explains the difference."""
    variances, axes = np.linalg.eigh(covariances)
    noise = _NOISE_MARGIN * np.sqrt(covariances.shape[1] / particles)[:, None]
    variances = np.where(np.abs(np.sqrt(variances) - 1) < np.minimum(noise, _MOST_NOISE), 1.0, variances)
    return (axes * variances[:, None, :]) @ axes.transpose(0, 2, 1)


def _log_total(logs: Floats) -> Floats:
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def _seed_clusters(x: Floats, weights: Floats, count: int, generator: np.random.Generator) -> Floats:
    """(count, n) memberships around particles that lie far apart (k-means++), so separate modes start separate."""
    distances: list[Floats] = []
    for _ in range(count):
        odds = weights * (np.min(distances, axis=0) + _RIDGE if distances else 1.0)
        centre = generator.choice(len(odds), p=odds / odds.sum())
        distances.append(np.square(x - x[:, [centre]]).sum(axis=0))
    return (np.argmin(distances, axis=0) == np.arange(count)[:, None]).astype(float)
