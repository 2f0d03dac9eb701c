"""`horizon`, `backtest` and `compare`, on the files and the cube of one small sweep."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import vinestress as vs
from tests.sweep.worlds import NAMES, simulated_losses

SPEC = """
models = ["gaussian", "student"]
data = {series = "prices.csv", weights = "caps.csv", assets = "assets.csv", equity = "equity.csv"}
window = {length = 200, refit = "monthly"}
stress = {severities = [0.6], draws = 1024, level = 0.8}
[horizon]
variables = ["portfolio_var", "stress_return", "mes", "lrmes", "srisk"]
paths = 1024
days = 5
crisis = 0.03
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    prices = 100 * np.exp(-simulated_losses(300).cumsum())
    for name, table in {"prices": prices, "caps": prices, "assets": prices[:1] * 20, "equity": prices[:1]}.items():
        table.to_csv(folder / f"{name}.csv")
    (folder / "spec.toml").write_text(SPEC)
    vs.run(folder / "spec.toml", engine="local")
    return folder


def test_horizon_prints_what_the_sweep_stored(cli, folder):
    outcome = cli("horizon", folder / "spec.toml", "--date", "2021-01-13", "--format", "csv")
    table = pd.read_csv(io.StringIO(outcome.out)).set_index(["stressed", "model"])
    stored = vs.open_cube(folder / "cube.zarr").sel(date="2021-01-13", severity=0.6)
    stored = stored[["mes", "lrmes", "srisk", "portfolio_var", "stress_return"]].to_dataframe().loc[table.index]
    for name in ("mes", "lrmes", "srisk", "portfolio_var", "stress_return"):
        assert table[name.replace("_return", "_return_0.6")].tolist() == pytest.approx(stored[name].tolist(), rel=1e-6)


def test_horizon_takes_options_and_warns_of_a_crisis_that_it_cannot_show(cli, folder):
    outcome = cli("horizon", folder / "spec.toml", "--model", "gaussian", "--days", 2, "--crisis", 0.9)
    assert outcome.status == 0 and "over the 2 periods after 2021-02-26" in outcome.out
    assert "warning: gaussian: On 2021-02-26, lrmes and srisk are left out" in outcome.err


def test_backtest_reads_the_cubes_own_data(cli, folder):
    table = pd.DataFrame(json.loads(cli("backtest", folder / "cube.zarr", "--format", "json").out))
    assert table["stressed"].tolist() == NAMES * 3 and table["days"][:4].tolist() == [99] * 4
    outcome = cli("backtest", folder / "cube.zarr", "--summary", "--date", "2021-02", "--spec", folder / "spec.toml")
    assert len(outcome.out.splitlines()) == 4 and "too few days to judge. A pass takes 25" in outcome.err


def test_compare_prints_each_format(cli, folder):
    spec = folder / "spec.toml"
    assert all(word in cli("compare", spec).out for word in ("fitted on 2021-02-01", "Vuong", "ljung_box_p"))
    whole = json.loads(cli("compare", spec, "--format", "json").out)
    assert (len(whole["models"]), len(whole["vuong"]), len(whole["margins"]), whole["pairs"]) == (2, 3, 4, [])
    assert cli("compare", spec, "--format", "csv").out.startswith("model,loglik,n_parameters,aic,bic")
    assert cli("compare", spec, "--format", "csv", "--part", "margins").out.startswith("series,volatility")
    assert cli("compare", spec, "--model", "gaussian").status == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["horizon", "spec.toml", "--crisis", "10"], "crisis"),
        (["horizon", "spec.toml", "--days", "0"], "days"),
        (["compare", "spec.toml", "--date", "1999-01-01"], "outside the data"),
        (["compare", "spec.toml", "--model", "gausian"], "Did you mean 'gaussian'"),
        (["backtest", "cube.zarr", "--severity", "0.5"], "no severity 0.5"),
    ],
)
def test_bad_input_is_one_line(cli, folder, arguments, said):
    outcome = cli(arguments[0], folder / arguments[1], *arguments[2:])
    assert (outcome.status, outcome.out, len(outcome.err.splitlines())) == (2, "", 1) and said in outcome.err
