"""Portfolio VaR, MES, long-run MES and SRISK over a month, on the last date of simulated data."""

from vinestress.analysis.horizon import horizon
from vinestress.data.demo import write_demo

figures = horizon(write_demo("horizon-example"), models=["student"], days=22, crisis=0.10).sel(model="student")

print(f"Portfolio VaR: {figures['portfolio_var'].item():.1%} +- {figures['portfolio_var_se'].item():.1%}")
print(f"Probability of a crisis: {figures['crisis_probability'].item():.1%}")
table = figures[["mes", "lrmes", "srisk"]].reset_coords(drop=True).to_dataframe()
print(table.sort_values("srisk", ascending=False).round(3))
print(f"Capital missing in a crisis: {table['srisk'].clip(lower=0).sum():,.0f}")
