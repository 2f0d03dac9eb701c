import zlib

import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from tests.report.cubes import made_up
from vinestress.report.importance import importance_views
from vinestress.report.packing import encode
from vinestress.report.thinning import Group, fit_groups, spread
from vinestress.report.view import Values

NUMBERS = st.one_of(st.floats(-1e9, 1e9), st.sampled_from([np.nan, np.inf, 0.0, 0.01]))


def decode(description, content):
    planes = np.frombuffer(zlib.decompress(content), np.uint8).reshape(description["planes"], -1)
    zigzag = sum(plane.astype(np.int64) << 8 * position for position, plane in enumerate(planes))
    steps = np.where(zigzag % 2, -(zigzag + 1) // 2, zigzag // 2)
    codes = steps.reshape(*description["shape"], -1).cumsum(axis=-1)[..., description["rows"]]
    return np.moveaxis(np.where(codes, codes + description["least"], np.nan), -1, 0) / 10 ** description["decimals"]


@given(arrays(float, array_shapes(max_dims=3), elements=NUMBERS), st.integers(0, 3))
def test_numbers_come_back_rounded_once_and_gaps_as_gaps(numbers, decimals):
    values = Values(xr.DataArray(numbers, dims=["date", "a", "b"][: numbers.ndim]), decimals)
    truth = np.where(np.isfinite(numbers), numbers.round(decimals), np.nan)
    np.testing.assert_array_equal(decode(*encode(values)), truth)


def test_the_dates_of_one_refit_cost_no_more_than_one_date():
    refits = xr.DataArray(np.random.default_rng(0).random((40, 100)), dims=["date", "a"])
    assert encode(Values(refits.isel(date=np.arange(200) // 5), 2))[1] == encode(Values(refits, 2))[1]


@given(st.integers(1, 500), st.integers(0, 600), st.floats(0, 1))
def test_a_spread_keeps_the_first_and_the_wanted_date(total, count, where):
    wanted = round(where * (total - 1))
    kept = spread(total, count, [wanted])
    assert {0, wanted} <= set(kept) <= set(range(total))
    assert len(kept) <= max(count, 2)


def test_a_view_is_thinned_only_as_its_budget_demands():
    cube, group = made_up(10, 200), Group(importance_views, "delta_covar", 10**6, share=1)
    (whole,) = fit_groups(cube, [group], 10**7, [150])[1]
    (thinned,) = fit_groups(cube, [group], len(whole.content) / 3, [150])[1]
    assert whole.kept is None
    assert 150 in thinned.kept
    assert len(whole.content) / 5 < len(thinned.content) <= len(whole.content) / 3
