"""Fit one vine to simulated losses, then stress each institution in turn."""

import numpy as np
from scipy.stats import rankdata

from vinestress.copulas import Above, Vine

names = ["Alder", "Birch", "Cedar", "Damson", "Elm"]
generator = np.random.default_rng(0)
# A skewed common shock makes the institutions lose together more than they gain together.
losses = generator.exponential(size=(750, 1)) * np.linspace(2.0, 0.4, 5) + generator.standard_t(5, (750, 5))
vine = Vine.fit(rankdata(losses, axis=0) / 751, structure="rvine", criterion="bic")

print("The first tree")
for edge in vine.edges:
    if edge.tree == 1:
        pair = edge.pair
        print(
            f"  {names[edge.first]} - {names[edge.second]}: {pair.family}, rotation {pair.rotation}, tau {pair.tau:.2f}"
        )

print("How many of the others pass their own 95% quantile, on average, when one passes its 99% quantile")
for column, name in enumerate(names):
    others = np.delete(vine.sample(8192, given={column: Above(0.99)}, seed=1).u, column, axis=1)
    print(f"  {name}: {(others >= 0.95).sum(axis=1).mean():.2f}")
