model: nonlinear_pricing
seed: 1
synthetic: true
data:
  plans: plans.csv
  usage: usage.csv
  market: market.csv
  coverage: coverage.csv
spec:
  base_month: 2002-10
  base_carrier: CHT
