# Thacker (2016), chapter IV: the costs of entering, releasing and keeping smartphones.
#
# The paper's sales data are not public, so this config has no `data` and runs on SYNTHETIC
# histories. No one can solve the game for 20 firms, so they come from a small game that is solved
# exactly: the paper's 31 quarters and about 160 devices a quarter, but in 25 separate segments of
# up to 3 firms. The four means are those of Table 14, in millions of dollars. The SDs are larger
# than the paper's, which would leave few entries and exits to learn from.
#
# A SAMPLE THIS SMALL GIVES ONLY ROUGH LEVELS. `method: corrected` removes most of the bias, but from
# one sample to the next the four means scatter by 20% to 30%. At a discount factor of 0.975, an
# error in the fixed cost is capitalised into entry and scrap alike, so their difference is better
# known than either (docs/models/dynamic_oligopoly.md has the figures). For closer levels, try
#   --set simulate.industries=600 --set spec.policies=full --set estimation.decisions=8192
model: dynamic_oligopoly
seed: 1

spec:
  linear: 1 + premium + age + prices
  costs: 1 + premium
  cost_form: log
  market_size: 3              # millions of consumers in each segment
  discount: 0.975             # per quarter; the paper gives none
  attributes: {premium: binary}
  max_age: 1
  residuals: zero             # the solved game's firms ignore the passing residuals,
  learning: none              # and know demand
  max_firms: 3
  max_devices: 3
  release_slots: 1
  potential_entrants: 3
  policies: linear

estimation: {method: corrected, decisions: 1000, paths: 8}

counterfactuals:
  collapse: {from: 1, periods: 12, remove: {firm_ids: [1]}}
  bolder: {from: 1, periods: 12, deviate: {firm_ids: [1], release: 0.5}}
  dearer: {static: {change: {costs: {multiply: 1.1}}}}
  # This solves the game twice, and would in every bootstrap draw. To bootstrap the costs alone, add
  # --set bootstrap.counterfactuals=false
  dearer_releases: {from: 19, periods: 30, lasting: {change: {release_cost.mean: {multiply: 1.3}}}}

parameters:
  release_cost.mean: 117.4
  release_cost.sd: 46
  entry_cost.mean: 2682
  entry_cost.sd: 140
  scrap_value.mean: 2489
  scrap_value.sd: 130
  fixed_cost.mean: 15.78
  fixed_cost.sd: 60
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

simulate:
  source: equilibrium
  industries: 25
  periods: 31
  spec:                       # what draws the data, so that another `spec` fits the same sample
    linear: 1 + premium + age + prices
    costs: 1 + premium
    cost_form: log
    market_size: 3
    discount: 0.975
    attributes: {premium: binary}
    max_age: 1
    residuals: zero
    learning: none
    max_firms: 3
    max_devices: 3
    release_slots: 1
    potential_entrants: 3
    policies: linear
