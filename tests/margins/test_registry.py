import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from tests.margins.simulated import losses
from vinestress.errors import InputError
from vinestress.margins.registry import MARGIN_NAMES, choose_margin
from vinestress.spec import Margins

GRID = ndtr(np.linspace(-7, 7, 1025))
TABLES = [
    *({"model": name} for name in MARGIN_NAMES),
    {"mean": "market", "innovations": "empirical"},
    {"mean": "ar", "volatility": "egarch", "innovations": "nig"},
    {"mean": "in-mean", "innovations": "evt"},
]


@pytest.fixture(scope="module", params=TABLES, ids=str)
def case(request):
    chosen, market = choose_margin(Margins(**request.param)), losses(320, seed=1)
    series = losses(320) + market
    series[[0, 1, 100]] = np.nan
    return chosen, chosen.fit(series[:300], market[:300]), series, market


def test_a_stored_margin_is_rebuilt_bit_for_bit(case):
    chosen, margin, series, market = case
    rebuilt = chosen.load(json.loads(json.dumps(margin.to_dict(), allow_nan=False)))
    assert rebuilt.to_dict() == margin.to_dict() == chosen.fit(series[:300], market[:300]).to_dict()
    for read in (
        lambda each: each.uniforms(series[:300], market[:300]),
        lambda each: each.forecast(series[300:], market[300:]),
        lambda each: each.quantile(GRID),
        lambda each: each.expected_shortfall(0.95),
    ):
        np.testing.assert_array_equal(read(rebuilt), read(margin))
    assert choose_margin(Margins(**chosen.to_table())) == chosen


def test_uniforms_are_missing_exactly_where_losses_are(case):
    _, margin, series, market = case
    u = margin.uniforms(series[:300], market[:300])
    assert np.flatnonzero(~((u > 0) & (u < 1))).tolist() == np.flatnonzero(np.isnan(u)).tolist() == [0, 1, 100]


def test_a_forecast_ignores_what_comes_after_it(case):
    _, margin, series, market = case
    crash = np.append(series[300:305], 3.0)
    whole = np.array(margin.forecast(crash, market[300:306]))
    for seen in range(6):
        np.testing.assert_array_equal(margin.forecast(crash[:seen], market[300 : 300 + seen]), whole[:, : seen + 1])


def test_the_markets_own_series_gets_a_constant_mean():
    chosen = choose_margin(Margins(mean="market"))
    assert chosen.needs_market and not choose_margin(Margins(mean="auto")).needs_market
    assert chosen.fit(losses(), None).to_dict() == choose_margin().fit(losses()).to_dict()


@pytest.mark.parametrize("name", MARGIN_NAMES)
@given(
    st.lists(
        st.just(0.0) | st.floats(-0.0625, 0.0625, width=16) | st.sampled_from([2.86, -1.0]), min_size=15, max_size=60
    )
)
def test_any_series_that_moves_gets_a_finite_margin(name, values):
    series = np.array([*values, 0.011])
    margin = choose_margin(name).fit(series)
    quantiles, u = margin.quantile(GRID), margin.uniforms(series)
    assert np.isfinite(quantiles).all() and (np.diff(quantiles) >= -1e-12).all()
    assert ((u > 0) & (u < 1)).all() and (margin.forecast(series)[1] > 0).all()
    json.dumps(margin.to_dict(), allow_nan=False)


@pytest.mark.parametrize(("name", "said"), [("kernel", "standard deviation"), ("evt", "kernel margin is used")])
def test_ties_that_defeat_a_margin_are_recorded(name, said):
    assert said in choose_margin(name).fit(np.append(np.zeros(57), [0.02, -0.01, 0.03])).fallback


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"model": "garsh"}, "Did you mean 'garch'"),
        ({"inovations": "t"}, "Did you mean 'innovations'"),
        ({"innovations": "skew-t"}, "innovations: there is no 'skew-t'. Did you mean 'skewt'"),
        ({"innovations": ["t", "empirical"]}, "Name it alone"),
        ({"volatility": []}, "at least one"),
        ({"mean": 3}, "there is no 3"),
        ({"innovations": [["t"], "evt"]}, "there is no"),
        ({"innovations": ["evt", ["t"]]}, "there is no"),
        ({"model": "evt", "tail": 0.9}, "tail: it should be less"),
        ({"model": "kernel", "mean": "ar"}, "unknown key 'mean'"),
    ],
)
def test_wrong_options_are_refused(table, said):
    with pytest.raises(InputError, match=said):
        choose_margin(Margins(**table))


@pytest.mark.parametrize(
    ("series", "said"),
    [
        (np.zeros(50), "no distribution"),
        (losses(10), "needs 15"),
        ([np.inf] * 20, "infinite"),
        (np.eye(20), "one series"),
    ],
)
def test_a_series_without_a_law_is_refused(series, said):
    with pytest.raises(InputError, match=said):
        choose_margin().fit(series)
