import numpy as np
import pytest
from arch import arch_model

from tests.margins.simulated import losses
from vinestress.kernels.garch import SIZE, log_likelihood

SERIES = 100 * losses(300)
REGRESSOR = np.random.default_rng(5).standard_normal(300)


def evaluate(point, symmetric):
    gradient = np.empty(SIZE)
    return log_likelihood(point, SERIES, REGRESSOR, 0.7, symmetric, gradient, np.empty((0, SIZE))), gradient


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("inverse_df", [0.0, 0.01, 0.4])
def test_the_likelihood_is_archs_and_the_gradient_is_its_slope(symmetric, inverse_df):
    point = np.array([0.05, 0.1, 0.03, 0.04, 0.08, 0.95, inverse_df])
    value, gradient = evaluate(point, symmetric)

    on_losses = 0.04 if symmetric else 0.08 * (2 - 0.04)
    beta = 0.95 * (1 - (0.04 + on_losses) / 2)
    model = arch_model(-SERIES, -REGRESSOR[:, None], "LS", o=1, dist="t" if inverse_df else "normal", rescale=False)
    residuals = -(SERIES - 0.05 - 0.1 * REGRESSOR)
    variance = model.volatility.compute_variance(
        np.array([0.03, 0.04, on_losses - 0.04, beta]), residuals, np.empty(300), 0.7, np.tile([1e-9, 1e9], (300, 1))
    )
    shape = [1 / inverse_df] if inverse_df else []
    assert value == pytest.approx(model.distribution.loglikelihood(shape, residuals, variance), abs=1e-8)

    for position, step in enumerate(1e-6 * np.eye(SIZE)[: SIZE if inverse_df else SIZE - 1]):
        slope = (evaluate(point + step, symmetric)[0] - evaluate(point - step, symmetric)[0]) / 2e-6
        assert gradient[position] == pytest.approx(slope, rel=1e-5, abs=1e-4)
