"""Who is central? Networks of dependence between institutions. See docs/network.md."""

from vinestress.analysis.network.dependence import implied_tail_dependence
from vinestress.analysis.network.describe import describe, network
from vinestress.analysis.network.options import NetworkOptions
from vinestress.analysis.network.tables import institution_table, pair_table, regression_table, summary_table

__all__ = [
    "NetworkOptions",
    "describe",
    "implied_tail_dependence",
    "institution_table",
    "network",
    "pair_table",
    "regression_table",
    "summary_table",
]
