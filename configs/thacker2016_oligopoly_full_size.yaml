# Thacker (2016), chapter IV, at the paper's size: one industry, 31 quarters, about 20 firms and 150
# devices, with firms that learn demand.
#
# The data are SYNTHETIC, and come from the policies below, which are no equilibrium. THE DYNAMIC
# COSTS ARE THEREFORE UNKNOWN, AND THEIR ESTIMATES ARE MEANINGLESS. Use this config to see how long
# a run takes, or as a template for real data; thacker2016_oligopoly.yaml has known costs.
model: dynamic_oligopoly
seed: 1

spec:
  linear: 1 + premium + age + prices
  # random: 0 + premium + prices      # also give sigma.premium and sigma.prices under `parameters`
  costs: 1 + premium
  cost_form: log
  market_size: 78                     # millions: a quarter of the US population
  discount: 0.975
  attributes: {premium: binary}
  learning: {first: 4}
  release_slots: 4
  potential_entrants: 10

estimation:
  # These policies ignore profit, so nothing identifies the SDs. Remove this line for real data.
  fixed: {release_cost.sd: 4.572, entry_cost.sd: 46.11, scrap_value.sd: 65.3, fixed_cost.sd: 5}

counterfactuals:
  collapse: {from: 19, periods: 12, remove: {premium: [1]}}

parameters:
  linear.const: 1.0
  linear.premium: 1.7
  linear.age: -0.4821
  linear.prices: -0.01
  costs.const: 5.7
  costs.premium: 0.25
  entry.const: -2.44                  # 0.08 for each of ten entrants
  exit.const: -3.18                   # 0.04
  release.const: -0.41                # 0.4 for each of four slots
  discontinue.const: -1.52            # 0.18
  transition.incumbent.premium.const: -1
  transition.incumbent.premium.median: 1.5
  transition.entrant.premium.const: -1
  transition.entrant.premium.median: 1

simulate: {source: policies, periods: 31, firms: 20, devices: 7}
