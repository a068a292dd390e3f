# A synthetic industry of the size of Thacker's (2016), with one attribute and plain logit demand.
# It comes from given policies, so it serves for timing alone.
model: dynamic_oligopoly
seed: 1

spec:
  linear: 1 + premium + age + prices
  costs: 1 + premium
  cost_form: log
  market_size: 78                     # millions: a quarter of the US population
  discount: 0.975
  attributes: {premium: binary}
  learning: {first: 4}
  release_slots: 4
  potential_entrants: 10

estimation:
  # These policies ignore profit, so nothing identifies the SDs.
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
