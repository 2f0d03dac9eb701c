"""Losses, membership, and the tables that go with the series."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.tables import TABLE, lines, made_up
from vinestress.data import load_panel, read_crises, read_panel, read_records
from vinestress.data.demo import simulate_demo, write_demo
from vinestress.errors import InputError, VinestressWarning
from vinestress.spec import Data, Spec

pytestmark = pytest.mark.filterwarnings("ignore::vinestress.errors.VinestressWarning")
NAN = np.nan


def losses_of(values, kind="prices"):
    frame = pd.DataFrame({"x": values, "other": TABLE["Alder"].to_numpy()[: len(values)]}, TABLE.index[: len(values)])
    if kind == "returns":
        frame["other"] = frame["other"].pct_change().fillna(0)
    return read_panel(frame, kind).losses["x"].to_numpy()


def test_every_kind_gives_the_loss_with_its_sign():
    fall = -np.log(TABLE).diff().iloc[1:]
    returns = TABLE.pct_change().iloc[1:]
    np.testing.assert_allclose(read_panel(TABLE).losses, fall, atol=1e-14)
    np.testing.assert_allclose(read_panel(TABLE, "spreads").losses, -fall, atol=1e-14)
    np.testing.assert_allclose(read_panel(returns, "returns").losses, fall, atol=1e-14)
    np.testing.assert_allclose(read_panel(-fall, "log-returns").losses, fall, atol=1e-14)
    np.testing.assert_allclose(read_panel(100 * returns, "returns", unit="percent").losses, fall, atol=1e-14)
    for unit in (None, "percent"):
        signed = (100 * returns).map(lambda value: f"{value}%")
        np.testing.assert_allclose(read_panel(signed, "returns", unit=unit).losses, fall, atol=1e-14)


def test_membership():
    half = np.log(2)
    np.testing.assert_allclose(losses_of([8, *[NAN] * 5, 4]), [0, 0, 0, 0, 0, half])
    np.testing.assert_allclose(losses_of([8, *[NAN] * 6, 4, 2]), [0, 0, 0, 0, 0, NAN, NAN, half])
    np.testing.assert_allclose(losses_of([NAN, 0, 8, 4]), [NAN, NAN, half])
    np.testing.assert_allclose(losses_of([8, 4, 0, NAN, 4, 4]), [half, NAN, NAN, NAN, NAN])
    np.testing.assert_allclose(losses_of([NAN, -0.5, NAN, 0, -1, 0], "returns"), [NAN, half, 0, 0, NAN, NAN])


@given(st.integers(0, 999), st.integers(5, 55))
def test_no_row_depends_on_later_rows_or_on_long_past_ones(seed, cut):
    random, whole = np.random.default_rng(seed), made_up(60, seed=seed)
    prices = whole.mask(random.random(whole.shape) < [0.05, 0.3, 0.7])
    prices.iloc[[0, 1, cut, -1]] = whole.iloc[[0, 1, cut, -1]]
    prices.iloc[random.integers(cut + 1, 61) :, 1] = 0
    sizes = whole.iloc[::7]
    full = read_panel(prices, weights=sizes, equity=sizes, publication_lag=3)
    early = read_panel(prices[:cut], weights=sizes[: prices.index[cut - 1]], equity=sizes[:cut], publication_lag=3)
    for name in ("losses", "weights", "equity"):
        assert getattr(early, name).equals(getattr(full, name)[: len(early.dates)])
    late = read_panel(prices[cut:])
    assert late.losses.to_numpy().tobytes() == full.losses[late.dates[0] :].to_numpy().tobytes()


def test_market_include_and_exclude_match_in_any_case():
    table = made_up(names=["Index", "Alder", "Birch", "Cedar"])
    panel = read_panel(table, market="index", include=["CEDAR", "birch ", "Alder"], exclude=["birch"])
    assert (panel.names, panel.market.name) == (["Alder", "Cedar"], "Index")
    with pytest.raises(InputError, match=r"include names 'Cedr'.*Did you mean 'Cedar'"):
        read_panel(table, include=["Cedr"])


def test_an_excluded_series_adds_no_dates_and_stops_nothing():
    table = TABLE.reindex(pd.date_range(TABLE.index[0], TABLE.index[-1])).assign(Rate=-1.0)
    assert read_panel(table, exclude=["Rate"]).losses.equals(read_panel(TABLE).losses)


def test_weights_are_carried_forward_and_balance_sheets_wait_until_public():
    sizes = pd.DataFrame(
        {" ALDER": [1, 2], "birch": [3, NAN], "Cedar": [NAN, 4]}, pd.to_datetime(["2008-01-05", "2008-01-20"])
    )
    panel = read_panel(TABLE, weights=sizes, assets=sizes, publication_lag=10)
    for table, dates in (
        (panel.weights, ["01-04", "01-07", "01-18", "01-21"]),
        (panel.assets, ["01-14", "01-15", "01-29", "01-30"]),
    ):
        rows = table.loc[[f"2008-{date}" for date in dates]]
        np.testing.assert_array_equal(rows, [[NAN] * 3, [1, 3, NAN], [1, 3, NAN], [2, 3, 4]])


def test_undated_weights(write):
    path = write("Ticker;Market cap (EUR m)\ncedar;1.000,5\nAlder;2\nBirch;3\nTotal;1.005,5\n", "w.csv")
    assert (read_panel(TABLE, weights=path).weights == [2, 3, 1000.5]).all(axis=None)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (TABLE.rename(columns={"Cedar": "Ceder"}), "no weight for Cedar.*'Ceder'"),
        (-TABLE, "2008-01-02, Alder.*negative"),
        (TABLE.shift(100, freq="D"), "never carried backward"),
    ],
)
def test_bad_weights_stop(weights, message):
    with pytest.raises(InputError, match=message):
        read_panel(TABLE, weights=weights)


def test_institutions(write):
    text = "Banks\n\nName,Ticker,Industry,Country\nAlder plc,alder,Bank,NA\nB AG,Birch,bank,DE\nX,Other,Bank,DE\n"
    with pytest.warns(VinestressWarning, match="no sector or region, for Cedar"):
        panel = read_panel(TABLE, institutions=write(text))
    assert panel.institutions.to_numpy().tolist() == [["Bank", "NA"], ["Bank", "DE"], ["", ""]]
    with pytest.raises(InputError, match="rows 2 and 3: Alder is listed twice"):
        read_panel(TABLE, institutions=write("name,sector\nAlder,a\nalder,b\n"))


def test_records_and_crises(write):
    path = write("Loans\nBank;EAD (m);PD (%)\n;EUR;\n007;1.234,5;1,5\nTotal;2;2\nX;3;\nTotal;1.239,5;\n\nSource: me\n")
    records = read_records(
        path, ["bank", "exposure"], ["pd", "lgd"], numbers=["exposure", "pd"], aliases={"exposure": ["ead"]}
    )
    assert records.index.tolist() == [4, 5, 6]
    assert records.fillna(-1).to_numpy().tolist() == [["007", 1234.5, 0.015], ["Total", 2, 0.02], ["X", 3, -1]]
    with pytest.raises(InputError, match=r"no column 'banks'.*Did you mean 'Bank'"):
        read_records(path, ["banks", "pd"])
    crises = read_crises(Data(series="x", crises=str(write("Name;Start Date;End Date\nA;01.02.2008;15.09.2008\n"))))
    assert crises.iloc[0].tolist() == ["A", pd.Timestamp("2008-02-01"), pd.Timestamp("2008-09-15")]


def test_each_file_has_its_own_reading_keys(write):
    weights = write("date,Alder,Birch,Cedar\n" + lines("{d:%d/%m/%Y},{a},{b},{c}", TABLE[:3]))
    with pytest.raises(InputError, match=r"date_order.*\[data.read.weights\]"):
        read_panel(TABLE, weights=weights)
    panel = read_panel(TABLE, weights=weights, read={"weights": {"date_order": "day-first"}})
    assert panel.weights.iloc[-1].tolist() == TABLE.iloc[2].tolist()


def test_the_demo_reads_without_a_doubt_and_keeps_edits(tmp_path):
    spec = Spec.from_toml(write_demo(tmp_path))
    with warnings.catch_warnings(action="error"):
        panel = load_panel(spec.data)
    assert panel.losses.equals(simulate_demo().panel().losses)
    assert len(panel.dates) - spec.window.length + 1 == 300
    assert panel.losses.iloc[-1].isna().sum() == 1
    _, start, end = read_crises(spec.data).iloc[-1]
    calm, crisis = panel.losses[:500], panel.losses[start:end]
    assert crisis.std().mean() > 1.5 * calm.std().mean()
    assert crisis.corr().mean(axis=None) > calm.corr().mean(axis=None) + 0.1
    (tmp_path / "prices.csv").write_text("mine")
    write_demo(tmp_path)
    assert (tmp_path / "prices.csv").read_text() == "mine"


def test_the_real_data_raises_no_doubt(shared_data):
    folder = shared_data / "us_financials"
    files = {"weights": "market_caps", "institutions": "institutions", "assets": "assets", "equity": "equity"}
    panel = read_panel(
        folder / "prices.csv", market="SP500", **{key: folder / f"{name}.csv" for key, name in files.items()}
    )
    assert panel.findings == ()
    assert panel.losses["LEH"].last_valid_index() == pd.Timestamp("2008-09-15")
    assert panel.losses["LEH"]["2008-09-15"] == pytest.approx(2.86, abs=0.005)
    assert len(read_panel(folder / "cds.csv", "spreads").findings) <= 2


def test_an_index_that_counts_as_an_institution_is_doubted():
    table = TABLE.rename(columns={"Alder": "S&P 500"})
    assert any("S&P 500 may be an index" in finding for finding in read_panel(table).findings)
    for keys in ({"market": "S&P 500"}, {"exclude": ["S&P 500"]}, {"include": list(table)}):
        assert not any("an index" in finding for finding in read_panel(table, **keys).findings)


@pytest.mark.parametrize(("factor", "doubted"), [(1000, True), (0.01, True), (0, True), (1 / 17, False)])
def test_a_weight_that_changes_its_unit_is_doubted_and_kept(factor, doubted):
    weights = pd.DataFrame(100.0, TABLE.index, TABLE.columns)
    weights.loc[TABLE.index[-2] :, "Alder"] *= factor
    panel = read_panel(TABLE, weights=weights)
    case = f"Alder (100 to {100 * factor:g} on {TABLE.index[-2].date()})"
    assert any(case in finding for finding in panel.findings) == doubted
    assert panel.weights["Alder"].iloc[-1] == 100 * factor
