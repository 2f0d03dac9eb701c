"""From a scenario for the economy's sectors to banks' capital ratios (Koziol, Schell and Eckhardt)."""

from vinestress.analysis.credit.cutoffs import calibrate_cutoffs
from vinestress.analysis.credit.defaults import stressed_pd
from vinestress.analysis.credit.irb import risk_weight
from vinestress.analysis.credit.stress import stress_credit
from vinestress.analysis.credit.tables import read_loans

__all__ = ["calibrate_cutoffs", "read_loans", "risk_weight", "stress_credit", "stressed_pd"]
