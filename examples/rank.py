"""Rank simulated institutions by systemic importance, before a crisis and in it."""

from pathlib import Path

import vinestress as vs
from vinestress.analysis.ranking import rank, sector_table
from vinestress.data.demo import write_demo

folder = write_demo(Path("rank-example")).parent
spec = vs.Spec(
    models=["student"],
    data={
        "series": folder / "prices.csv",
        "weights": folder / "weights.csv",
        "institutions": folder / "institutions.csv",
        "market": "Market",
    },
    window={"start": "2023-10-01", "end": "2023-12-31", "refit": "monthly"},
    stress={"severities": [0.95]},
    store={"path": folder / "cube.zarr"},
)
cube = vs.run(spec, engine="local")

print("December against October. Monte Carlo error allows any rank from best to worst:")
print(rank(cube, date="2023-12", against="2023-10").round(4).to_string(index=False))

print("\nThe largest parts of the latest indicator:")
print(rank(cube, "contribution")[["institution", "contribution"]].head(3).round(4).to_string(index=False))

print("\nThe probability of distress in a column's sector, given distress in the row's:")
print(sector_table(cube, "distress_probability").round(2))
