# What it costs to enter, to release a device and to keep one on sale, from who sold what and when.
model: dynamic_oligopoly
seed: 1
synthetic: true               # remove this line once `data` points at your own table

data:
  products: products.csv      # a row per device and period: ids, shares, prices, attributes, instruments

spec:
  linear: 1 + premium + age + prices
  costs: 1 + premium
  cost_form: log
  market_size: 10             # millions, so costs come out in millions too
  discount: 0.9               # per period; it is given, never estimated
  attributes: {premium: binary}
  max_age: 1                  # a device is new or old
  residuals: zero             # firms plan without the demand and cost residuals
  learning: none              # firms know demand
  max_firms: 3                # the caps are rules of the game
  max_devices: 3
  release_slots: 1
  potential_entrants: 3
  policies: linear

estimation: {method: moments, decisions: 1000, paths: 8}   # `corrected` has less bias, and errors

counterfactuals:
  collapse: {from: 1, periods: 12, remove: {firm_ids: [1]}}
  bolder: {from: 1, periods: 12, deviate: {firm_ids: [1], release: 0.5}}   # added to its log-odds
  dearer: {static: {change: {costs: {multiply: 1.1}}}}   # one period, product lines as observed
  # A lasting change solves the game again, which takes some seconds:
  # subsidy: {from: 19, periods: 30, lasting: {change: {entry_cost.mean: {multiply: 0.8}}}}

# What `evaluate` uses, and the truth behind the example table and `simulate montecarlo`.
parameters:
  release_cost.mean: 200
  release_cost.sd: 80
  entry_cost.mean: 1500
  entry_cost.sd: 200
  scrap_value.mean: 1100
  scrap_value.sd: 300
  fixed_cost.mean: 90
  fixed_cost.sd: 80
  linear.const: 3.8
  linear.premium: 1.7
  linear.age: -1.2
  linear.prices: -0.01
  costs.const: 5.7
  costs.premium: 0.25
  transition.incumbent.premium.const: -2.2
  transition.incumbent.premium.median: 3.2
  transition.entrant.premium.const: -1.5
  transition.entrant.premium.median: 2.5
simulate: {source: equilibrium, industries: 25, periods: 31}   # the game is solved exactly
