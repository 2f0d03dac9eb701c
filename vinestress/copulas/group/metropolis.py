"""Algorithm 4 of Kaehm (2014): adaptive Gaussian steps on the logit scale, mixed with beta moves on the uniforms.

Three things differ from the printed algorithm. The target on the logit scale carries the Jacobian u (1 - u), and the
beta move is accepted with the target's ratio as well as the proposal's: without them the law is wrong. The adapted
covariance is scaled by 2.38^2 / dimension (Haario, Saksman and Tamminen, 2001), which only makes it faster.
"""

import numpy as np
from scipy.special import betaln, log_expit, log_ndtr, ndtri_exp

from vinestress.arrays import Floats, Mask
from vinestress.copulas.draws import Draws
from vinestress.copulas.group.quality import MOST_R_HAT, autocorrelation_time, heidelberger_welch, r_hat
from vinestress.copulas.group.target import DensityTarget, PlainTarget
from vinestress.copulas.noise import BATCHES, batch_edges

# The paper's share of beta moves, and a value for its "large constant" c.
_BETA_SHARE = 0.1
_LARGEST_SHAPE = 100.0
# The paper burns 2,000 steps in two dimensions and at least 30,000 in thirty. Adaptation restarts halfway.
_LEAST_BURN_IN, _BURN_IN_A_DIMENSION = 2000, 500
# The covariance is refactorised this often, as section 5.5 allows.
_ADAPT_EVERY = 50
# A step forgets about one dimension, so one state in that many is kept.
_LEAST_THINNING = 4
# The tests need this many kept states a chain.
_LEAST_KEPT = 100
# Beta moves often land nearer to 0 or 1 than a float can. Such a proposal is refused.
_LARGEST_LOGIT = 60.0
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)


class _Chains:
    """Independent chains that step together, so that one call of the density serves all. States are (chain, size)."""

    def __init__(self, target: DensityTarget, generator: np.random.Generator) -> None:
        self.target, self.generator = target, generator
        self.state = _start(target, generator)
        self.height, self.tabulated = self._log_target(self.state, patient=True)
        self.steps = self.accepted = 0
        self.covariance = np.tile(np.eye(target.size) / 4, (BATCHES, 1, 1))
        self.restart_adaptation()

    def restart_adaptation(self) -> None:
        # The old covariance counts as a few steps, which keeps the new one invertible.
        self.mean, self.memory = self.state.copy(), 10 * self.target.size

    def run(self, kept: int, thinning: int) -> Floats:
        """The next (kept, chain, size) states, `thinning` steps apart."""
        states, done = [], 0
        while done < kept * thinning:
            block = self._run_block(min(_ADAPT_EVERY, kept * thinning - done))
            states.append(block[-(done + 1) % thinning :: thinning].copy())
            done += len(block)
            self._adapt(block)
        return np.concatenate(states)

    def _run_block(self, steps: int) -> Floats:
        generator, size = self.generator, self.target.size
        factors = np.linalg.cholesky(self.covariance) * 2.38 / np.sqrt(size)
        increments = (factors @ generator.standard_normal((BATCHES, size, steps))).transpose(2, 0, 1)
        thresholds = -generator.standard_exponential((steps, BATCHES))
        block = np.empty((steps, BATCHES, size))
        for step, beta in enumerate(generator.random(steps) < _BETA_SHARE):
            proposal, odds = _beta_move(self.state, generator) if beta else (self.state + increments[step], 0.0)
            height, tabulated = self._log_target(proposal, patient=not beta)
            accepted = height + odds > self.height + thresholds[step]
            if beta:
                # Many beta moves are wild, and slow to evaluate. Refusing those from or to a point beyond a vine's
                # tables treats both directions alike, so it leaves the law as it is.
                accepted &= tabulated & self.tabulated
            self.tabulated[accepted] = tabulated[accepted]
            self.state[accepted], self.height[accepted] = proposal[accepted], height[accepted]
            self.accepted += int(accepted.sum())
            block[step] = self.state
        self.steps += steps
        return block

    def _adapt(self, block: Floats) -> None:
        self.memory += len(block)
        self.mean += (block - self.mean).sum(axis=0) / self.memory
        centred = (block - self.mean).transpose(1, 2, 0)
        self.covariance += (centred @ centred.transpose(0, 2, 1) - len(block) * self.covariance) / self.memory

    def _log_target(self, logits: Floats, patient: bool) -> tuple[Floats, Mask]:
        """The log density of the logits, and where it came from tables. Elsewhere it is known only if `patient`."""
        distance = np.abs(logits)
        log_tail = log_expit(-np.minimum(distance, _LARGEST_LOGIT))
        scores = np.copysign(ndtri_exp(log_tail), logits)
        height = self.target.quick_log_weight(scores.T)
        tabulated = ~np.isnan(height)
        if patient and not tabulated.all():
            height[~tabulated] = self.target.log_weight(scores[~tabulated].T)
        height += (2 * log_tail + distance).sum(axis=1)
        return np.where((distance.max(axis=1) < _LARGEST_LOGIT) & np.isfinite(height), height, -np.inf), tabulated


def sample_by_metropolis(target: DensityTarget, n: int, generator: np.random.Generator) -> Draws:
    """`n` states of independent chains, with their effective number and the Heidelberger-Welch test's verdict."""
    chains = _Chains(target, generator)
    thinning, length = max(target.size, _LEAST_THINNING), max(-(-n // BATCHES), _LEAST_KEPT)
    burn_in = max(_LEAST_BURN_IN, _BURN_IN_A_DIMENSION * target.size)
    chains.run(1, burn_in // 2)
    if not np.isfinite(chains.height).any():
        raise target.impossible(f"its density is 0 at all of {burn_in // 2 * BATCHES} points tried that meet them")
    chains.restart_adaptation()
    chains.run(1, burn_in // 2)
    logits = chains.run(length, thinning)

    # The chains step together, so their mean shows a transient best, and each margin is tested only once.
    verdicts = [heidelberger_welch(series) for series in logits.mean(axis=1).T]
    dropped = max(length // 2 if verdict is None else verdict for verdict in verdicts)
    if dropped:
        logits = np.concatenate([logits[dropped:], chains.run(dropped, thinning)])

    latent = np.copysign(ndtri_exp(log_expit(-np.abs(logits))), logits).transpose(2, 1, 0)
    ess = np.full(target.copula.dim, float(n))
    ess[target.moving] = [max(1.0, n / autocorrelation_time(margin)) for margin in latent]
    disagreement, stationary = r_hat(latent), None not in verdicts
    kept = np.hstack([latent[:, chain, -count:] for chain, count in enumerate(np.diff(batch_edges(n)))])
    return Draws(
        target.draw(kept, kept[:0]),
        target.given,
        "approximate: adaptive Metropolis-Hastings (Kaehm's Algorithm 4)",
        ess=float(ess.min()),
        exact=False,
        converged=bool(stationary and disagreement < MOST_R_HAT and np.isfinite(chains.height).all()),
        diagnostics={
            "ess_by_column": ess.tolist(),
            "heidelberger_welch": stationary,
            "r_hat": disagreement,
            "burn_in": burn_in + dropped * thinning,
            "steps": chains.steps,
            "thinning": thinning,
            "acceptance": chains.accepted / (chains.steps * BATCHES),
        },
    )


def _start(target: DensityTarget, generator: np.random.Generator) -> Floats:
    """Logits of exact draws given just one of the conditions: spread out, yet not absurd under the copula."""
    plain = PlainTarget(target.copula, target.given)
    noise = generator.standard_normal((plain.size, BATCHES))
    latent = plain.scores(noise, noise[:0])
    latent[target.regions] = generator.standard_normal((len(target.regions), BATCHES))
    logits = log_ndtr(latent[target.moving]) - log_ndtr(-latent[target.moving])
    return np.clip(logits.T, 1 - _LARGEST_LOGIT, _LARGEST_LOGIT - 1)


def _beta_move(logits: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """A beta draw with the mean u for each coordinate, as logits, and each chain's log ratio of proposal densities."""
    a = generator.uniform(*np.exp(_log_shape_range(logits)))
    shapes = np.array([a, a * np.exp(-logits)])
    # The logs of two gamma variables, drawn so that a tiny shape doesn't underflow.
    logs = np.log(generator.standard_gamma(shapes + 1)) - generator.standard_exponential(shapes.shape) / shapes
    proposal = np.clip(logs[0] - logs[1], -_LARGEST_LOGIT, _LARGEST_LOGIT)
    return proposal, (log_beta_proposal(proposal, logits) - log_beta_proposal(logits, proposal)).sum(axis=1)


def _log_shape_range(logits: Floats) -> tuple[Floats, Floats]:
    return np.minimum(logits, 0.0), np.clip(logits, 0.0, np.log(_LARGEST_SHAPE))


def log_beta_proposal(start: Floats, end: Floats) -> Floats:
    """The log density of a beta move between logits: the mean over the uniform shape a, by quadrature in log a."""
    low, high = _log_shape_range(start[..., None])
    a = np.exp(low + (high - low) * (_NODES + 1) / 2)
    b, weights = a * np.exp(-start[..., None]), a * _NODE_WEIGHTS
    logs = a * log_expit(end[..., None]) + b * log_expit(-end[..., None]) - betaln(a, b)
    top = logs.max(axis=-1)
    return top + np.log((weights * np.exp(logs - top[..., None])).sum(axis=-1) / weights.sum(axis=-1))
