"""The default margin against arch, on the 20 firms' 500 days to 2008-09-12."""

import numpy as np
import pandas as pd
from arch import arch_model

from benchmarks.harness import Row, main, real_data, timed
from vinestress.margins.registry import choose_margin


def measure(quick: bool) -> list[Row]:
    prices = pd.read_csv(real_data() / "prices.csv", index_col=0, parse_dates=True).drop(columns="SP500")
    # In percent, which is the scale at which arch converges.
    losses = -100 * np.diff(np.log(prices.loc[:"2008-09-12"].to_numpy()[-501:]), axis=0).T[: 2 if quick else None]
    repeats, margin = 2 if quick else 5, choose_margin()
    ours, margins = timed(lambda: [margin.fit(series) for series in losses], repeats)
    theirs, results = timed(lambda: [arch_model(-series, o=1, dist="t").fit(disp="off") for series in losses], repeats)
    shortfall = max(b.loglikelihood - a.describe()["loglik"] for a, b in zip(margins, results, strict=True))
    return [
        Row(
            f"{len(losses)} GJR-GARCH-t fits; ours from five starts and with diagnostics, arch's from one",
            f"{1000 * ours:.0f} ms, log-likelihood at most {max(shortfall, 0):.4f} lower",
            f"arch: {1000 * theirs:.0f} ms",
            f"{theirs / ours:.1f}x",
        )
    ]


if __name__ == "__main__":
    main(measure)
