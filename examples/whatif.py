"""Every sector, and every pair of sectors, in distress, on simulated data. Drop `engine` to run it on Dask."""

from vinestress.data.demo import write_demo
from vinestress.flows import run_whatif

spec = write_demo("vinestress-demo")
scenarios = {"severities": [0.9, 0.95], "models": ["student"], "grid": [{"each": "sectors"}, {"pairs": "sectors"}]}
cube = run_whatif(spec, scenarios, engine="local")
print(cube["delta_covar"].squeeze().to_pandas())
