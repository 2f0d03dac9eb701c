"""The week of Lehman Brothers' failure, on the real data."""

import numpy as np
import pytest

import vinestress as vs
from vinestress.cube import Status


@pytest.mark.filterwarnings("ignore:.*cds.csv")
@pytest.mark.parametrize(("series", "kind"), [("prices", "prices"), ("cds", "spreads")])
def test_the_default_models_sweep_it_without_a_failure(shared_data, tmp_path, series, kind):
    folder = shared_data / "us_financials"
    data = {"series": folder / f"{series}.csv", "kind": kind, "weights": folder / "market_caps.csv"}
    data["include"] = ["AIG", "BAC", "FNMA", "GS", "JPM", "LEH"]
    window = {"start": "2008-09-12", "end": "2008-09-22"}
    cube = vs.run(vs.Spec(data=data, window=window, store={"path": tmp_path / "cube.zarr"}), engine="local").load()
    gone = (cube["stressed"] == "LEH") & (cube["date"] >= np.datetime64("2008-09-16"))
    assert ((cube["status"] == Status.INACTIVE) == gone).all()
    assert ((cube["status"] == Status.OK) | gone).all()
    assert (cube["indicator"].diff("severity") > 0).all()
    # The file's spreads are interpolated through that week, so they move less after the failure than before it.
    rose = cube["indicator"].sel(date="2008-09-16") > cube["indicator"].sel(date="2008-09-12")
    assert (rose == (kind == "prices")).all()
