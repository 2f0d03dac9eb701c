"""One what-if on simulated data: a bank's share price falls by 5% or more while the insurers are in distress."""

from vinestress.analysis.stress import stress
from vinestress.data.demo import write_demo

spec = write_demo("vinestress-demo")
answer = stress(spec, ["Alder<=-5%", "sector:insurer>=0.9"], models=["gaussian", "student"])
print(answer[["covar", "covar_se", "delta_covar", "probability", "ess"]].to_pandas())
print(answer["impact_loss"].to_pandas().T)
