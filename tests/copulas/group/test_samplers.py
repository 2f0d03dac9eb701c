"""What the samplers say of themselves, and how they are chosen."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.signal import lfilter
from scipy.special import expit

from tests.copulas.group.truth import five_dimensional_vine
from vinestress.copulas import Above, At, Below, Between, Clayton, Gaussian, Student
from vinestress.copulas.base import Copula
from vinestress.copulas.group import METHODS, smc
from vinestress.copulas.group.metropolis import _beta_move, log_beta_proposal
from vinestress.copulas.group.quality import autocorrelation_time, family_ess, heidelberger_welch, r_hat
from vinestress.copulas.group.target import truncate
from vinestress.errors import InputError, VinestressWarning

VINE = five_dimensional_vine()


class Opaque(Copula):
    """A copula that shows a sampler nothing but its density and its transform."""

    n_parameters = to_dict = from_dict = None

    def __init__(self, copula):
        self.dim, self.extra_noise, self._copula = copula.dim, copula.extra_noise, copula

    def log_density(self, scores):
        return self._copula.log_density(scores)

    def transform(self, noise, first):
        return self._copula.transform(noise, first)


def spread_over_promise(runs, columns):
    """The variance of the columns' means over seeds, over what the reported effective sample sizes promise."""
    scores = np.array([draws.scores[:, columns] for draws in runs])
    ess = np.array([draws.diagnostics["ess_by_column"] for draws in runs])[:, columns]
    return (scores.mean(axis=1).var(axis=0, ddof=1) / (scores.var(axis=(0, 1)) / ess).mean(axis=0)).mean()


def test_the_effective_sample_size_agrees_with_the_spread_over_seeds():
    runs = [VINE.sample(2048, {0: At(0.99), 4: At(0.95)}, seed=seed) for seed in range(60)]
    assert 0.6 < spread_over_promise(runs, [1, 2, 3]) < 1.45


@pytest.mark.filterwarnings("ignore::vinestress.errors.VinestressWarning")
def test_it_still_agrees_when_the_particles_hardly_move(monkeypatch):
    monkeypatch.setattr(smc, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(smc, "_LAST_CHECKS", (0,))
    monkeypatch.setattr(smc, "_KEPT_EFFECTIVE", 0.05)
    runs = [Opaque(Student(0.5 + 0.5 * np.eye(8), 2)).sample(2048, {0: At(0.99), 4: At(0.5)}, s) for s in range(40)]
    assert np.median([draws.ess for draws in runs]) < 1000
    assert 0.55 < spread_over_promise(runs, [1, 2, 3, 5, 6, 7]) < 1.6


@pytest.mark.filterwarnings("ignore::vinestress.errors.VinestressWarning")
def test_the_effective_sample_size_of_metropolis_agrees_with_the_spread_over_seeds():
    copula = Gaussian([[1, 0, 0.3], [0, 1, 0.5], [0.3, 0.5, 1]])
    runs = [copula.sample(800, {2: At(0.99)}, seed=seed, method="metropolis") for seed in range(16)]
    assert np.median([draws.ess for draws in runs]) < 400
    assert 0.45 < spread_over_promise(runs, [0, 1]) < 1.9


def test_the_probability_from_particles_is_unbiased_and_its_error_honest():
    copula, conditions = Clayton(1.5, 4), {0: Below(0.01), 1: Below(0.05), 3: Between(0.02, 0.3)}
    runs = [Opaque(copula).sample(2048, conditions, seed=seed, method="smc") for seed in range(24)]

    def cdf(*u):
        return (sum(value**-1.5 for value in u) - 2) ** (-1 / 1.5)

    found, error = np.array([(draws.probability, draws.probability_se) for draws in runs]).T
    assert abs(found.mean() - cdf(0.01, 0.05, 0.3) + cdf(0.01, 0.05, 0.02)) < 4 * error.mean() / np.sqrt(24)
    assert 0.6 < found.std(ddof=1) / error.mean() < 1.6


def test_separate_modes_get_their_true_shares():
    copula = Student([[1, 0.3, 0.1, 0.1], [0.3, 1, 0.2, 0.2], [0.1, 0.2, 1, 0.9], [0.1, 0.2, 0.9, 1]], 2)
    conditions = {0: At(0.9999), 1: At(0.999)}
    draws, truth = Opaque(copula).sample(8192, conditions, seed=1), copula.sample(65536, conditions, seed=1)
    assert np.mean(np.abs(truth.scores[:, 2]) < 1) < 0.05
    assert not draws.exact
    assert draws.converged
    assert stats.ks_2samp(draws.scores[:, 2], truth.scores[:, 2]).statistic < 2 / np.sqrt(draws.ess)


def test_a_funnel_is_sampled_rightly():
    copula, conditions = Clayton(3, 6), dict.fromkeys(range(6), Below(0.1))
    draws, truth = Opaque(copula).sample(4096, conditions, seed=2, method="smc"), copula.sample(65536, conditions, 2)
    assert draws.converged
    assert abs(draws.probability - truth.probability) < 4 * draws.probability_se
    assert stats.ks_2samp(draws.scores[:, 0], truth.scores[:, 0]).statistic < 2 / np.sqrt(draws.ess)


def test_a_funnel_whose_neck_was_missed_is_not_called_converged(monkeypatch):
    monkeypatch.setattr(smc, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(smc, "_LAST_CHECKS", (2,))
    with pytest.warns(VinestressWarning, match="Ask for more draws, or soften"):
        draws = Opaque(Clayton(3, 14)).sample(1024, dict.fromkeys(range(14), Below(0.1)), seed=3, method="smc")
    assert not draws.converged


def test_too_few_effective_draws_is_a_warning_that_says_what_to_change():
    copula = Student(0.6 + 0.4 * np.eye(6), 1)
    with pytest.warns(VinestressWarning, match=r'Only \d+ of the 800 draws are effective.*method="auto"'):
        draws = copula.sample(800, {0: At(0.99), 1: Below(0.2), 3: Above(0.999)}, seed=1, method="metropolis")
    assert draws.ess < 200


@pytest.mark.filterwarnings("ignore::vinestress.errors.VinestressWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("conditions", [{}, {1: Above(0.9)}, {0: At(0.9), 1: Above(0.9)}, {0: At(0.9), 1: At(0.3)}])
def test_every_method_takes_any_number_of_conditions_and_repeats_with_its_seed(method, conditions):
    copula = Gaussian([[1, 0.5], [0.5, 1]])
    draws, again = (copula.sample(13, conditions, seed=5, method=method) for _ in range(2))
    assert draws.scores.shape == (13, 2)
    assert draws.method.startswith("exact" if draws.exact else "approximate")
    np.testing.assert_array_equal(draws.scores, again.scores)
    for column, condition in conditions.items():
        lower, upper = stats.norm.ppf(condition.bounds)
        assert lower - 1e-12 <= draws.scores[:, column].min() <= draws.scores[:, column].max() <= upper + 1e-12


@pytest.mark.parametrize(
    ("conditions", "method", "message"),
    [
        ({0: At(0.9), 4: At(0.9)}, "metropolis-hastings", "Did you mean 'metropolis'"),
        ({0: At(0.9), 4: At(0.9)}, "exact", "never hit by chance"),
        ({0: At(0.9), 1: At(0.9)}, "rejection", "never hit by chance"),
        ({3: Below(1e-6), 4: Above(0.999)}, "rejection", "too few proposals"),
    ],
)
def test_a_method_that_cannot_serve_says_so(conditions, method, message):
    with pytest.raises(InputError, match=message):
        VINE.sample(10**6, conditions, seed=0, method=method)


@pytest.mark.parametrize("method", ["auto", "metropolis"])
@pytest.mark.parametrize("dim", [2, 3])
def test_conditions_without_density_are_refused(method, dim):
    class Nowhere(Opaque):
        def log_density(self, scores):
            return np.full(scores.shape[1], -np.inf)

    with pytest.raises(InputError, match="density is 0"):
        Nowhere(Gaussian(np.eye(dim))).sample(10, {0: At(0.9), 1: At(0.1)}, seed=0, method=method)


@pytest.mark.parametrize("bounds", [(-1, 2), (9, 9.5), (-30, -29), (8, None), (None, -8), (None, 3)])
def test_truncation_inverts_the_cut_normal_law(bounds):
    noise = np.linspace(-4, 4, 17)
    values, mass = truncate(noise, *(None if bound is None else np.full(17, float(bound)) for bound in bounds))
    law = stats.truncnorm(-np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1])
    np.testing.assert_allclose(law.cdf(values), stats.norm.cdf(noise), atol=1e-9)
    np.testing.assert_allclose(mass, stats.norm.logpdf(values) - law.logpdf(values), atol=1e-9)


@pytest.mark.parametrize("start", [-5.0, -1.0, 0.0, 2.0, 6.0])
def test_the_beta_moves_density_is_that_of_its_draws(start):
    ends = np.linspace(-12, 12, 2401)
    mass = integrate.cumulative_simpson(np.exp(log_beta_proposal(np.full_like(ends, start), ends)), x=ends, initial=0)
    drawn = _beta_move(np.full((10_000, 1), start), np.random.default_rng(0))[0][:, 0]
    np.testing.assert_allclose(mass[::200], [np.mean((drawn > -12) & (drawn < end)) for end in ends[::200]], atol=0.017)
    assert expit(drawn).mean() == pytest.approx(expit(start), abs=0.01)


def test_chain_diagnostics_on_autoregressions():
    chains = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(8, 20_000)))
    assert autocorrelation_time(chains) == pytest.approx((1 + 0.8) / (1 - 0.8), rel=0.08)
    assert r_hat(chains[None]) < 1.002
    apart = chains + np.arange(8)[:, None]
    assert r_hat(apart[None]) > 1.5
    assert autocorrelation_time(apart) > 10_000
    assert heidelberger_welch(chains[0]) == 0
    assert 1400 <= heidelberger_welch(chains[0] + 3.0 * (np.arange(20_000) < 2000)) <= 2200
    assert heidelberger_welch(chains[0] + np.linspace(0, 30, 20_000)) is None


def test_copies_of_a_particle_count_once():
    values = np.random.default_rng(2).normal(size=(1, 500))
    assert family_ess(np.repeat(values, 4, axis=1), np.repeat(np.arange(500), 4)) == pytest.approx(500, rel=0.01)
