"""Who is central? Networks of the simulated demo panel, on one date and over six weeks."""

from vinestress.analysis.network import institution_table, network, regression_table, summary_table
from vinestress.data.demo import write_demo
from vinestress.flows.network import rolling_network

spec = write_demo("network-example")

by_tau = network(spec, density=0.25)
print("The most central by Kendall's tau, with a quarter of the pairs linked:")
print(institution_table(by_tau).head(5).round({"centrality": 3, "strength": 3, "x": 2, "y": 2}).to_string(index=False))

print("\nWhat sector and region add to atanh(tau):")
print(regression_table(by_tau)[["term", "estimate", "standard_error"]].round(3).to_string(index=False))

by_factor = network(spec, measure="factor", df=4, density=0.25)
print("\nThe others' joint tail dependence, with each institution as the factor:")
print(by_factor["singular_norm"].to_series().nlargest(3).round(2).to_string())

rolled = rolling_network(spec, start="2023-12-18", series="losses", density=0.25, engine="local")
print("\nThe central institutions at each refit:")
print(summary_table(rolled)[["date", "strength", "central"]].to_string(index=False))
