import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

from tests.margins.simulated import losses, simulate, student
from vinestress.margins.diagnostics import arch_lm, ljung_box, uniformity
from vinestress.margins.registry import choose_margin


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_statistics_are_those_of_statsmodels_and_scipy():
    x, u = student(400), np.random.default_rng(1).random(400) ** 1.1
    assert ljung_box(x, 1) == pytest.approx(tuple(acorr_ljungbox(x, [10], model_df=1).iloc[0]))
    assert arch_lm(x) == pytest.approx(tuple(het_arch(x, nlags=5))[:2])
    assert uniformity(u) == pytest.approx(tuple(stats.kstest(u, "uniform")), rel=0.03)


def test_each_test_finds_what_its_margin_leaves_out():
    def p(series, test, name="garch", **options):
        return choose_margin(name, **options).fit(series).describe()[f"{test}_p"]

    lagging, heavy = simulate(student(2000), autoregression=0.2)[0], simulate(student(2000, df=3.5))[0]
    assert p(lagging, "ljung_box") < 0.001 and p(lagging, "ljung_box", mean="ar") > 0.05
    assert p(losses(2000), "arch_lm", "kernel") < 0.001 and p(losses(2000), "arch_lm") > 0.05
    assert p(heavy, "ks", innovations="normal") < 0.001 and p(heavy, "ks") > 0.05
