import warnings

import numpy as np
import pytest

import vinestress as vs
from tests.sweep.worlds import simulated_losses


def test_a_new_default_is_announced_since_it_may_be_a_missing_quote():
    prices = np.exp(simulated_losses().cumsum())
    prices.iloc[-1, 1] = 0
    with pytest.warns(vs.VinestressWarning, match=r"read as a default: Birch \(on 2020-10-30"):
        vs.read_panel(prices)
    prices.iloc[-6:, 1] = 0
    with warnings.catch_warnings(action="error"):
        assert not vs.read_panel(prices).findings


def test_one_share_in_two_units_is_refused():
    prices = np.exp(simulated_losses().cumsum())
    with pytest.raises(vs.InputError, match="identical series: Birch and Pence"):
        vs.read_panel(prices.assign(Pence=100 * prices["Birch"]))
