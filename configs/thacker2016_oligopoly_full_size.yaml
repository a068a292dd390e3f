# Thacker (2016), chapter IV, from start to end at the paper's size: one industry, 31 quarters, about
# 20 firms and 150 devices. It estimates random-coefficient demand as firms learn it (Table 15),
# marginal costs (16), policies (17), the attributes of new devices (the missing 18) and the dynamic
# costs (14). Its scenarios then ask what the paper could not.
#
# The paper's sales data are not public, so the data are SYNTHETIC. No one can solve this game
# exactly, so they come from the policies under `parameters`, which are no equilibrium.
#
# NUMBERS WITH A KNOWN TRUTH, which is under `parameters`: demand (`linear`, `sigma`), marginal
#   costs, the transitions, and the policies (a term that is not listed is 0).
# NUMBERS WITH NONE: the dynamic costs, firm values and the lasting change. They show what a run
#   writes and how long it takes, and say nothing about smartphones. thacker2016_oligopoly.yaml has
#   known costs.
model: dynamic_oligopoly
seed: 1

spec:
  linear: 1 + android + g4 + camera + full_screen + age + prices   # age is the paper's TSR
  random: 0 + android + prices
  costs: 1 + android + g4 + camera + full_screen
  cost_form: log
  market_size: 78                     # millions: a quarter of the US population
  discount: 0.975                     # per quarter; the paper gives none
  attributes: {android: firm, g4: binary, camera: binary, full_screen: binary}
  learning: {first: 4}
  release_slots: 4
  potential_entrants: 10

estimation:
  method: corrected
  # These policies ignore profit, so nothing identifies the SDs. Remove this line for real data.
  fixed: {release_cost.sd: 100, entry_cost.sd: 500, scrap_value.sd: 500, fixed_cost.sd: 60}

counterfactuals:
  no_android: {from: 19, periods: 12, remove: {android: [1]}}
  # This solves the game twice. The defaults for `decisions` and `lookahead` have less noise, but take
  # over ten times as long. Fewer decisions call for more damping.
  dearer_releases:
    from: 19
    periods: 30
    paths: 128
    lasting:
      change: {release_cost.mean: {multiply: 1.3}}
      decisions: 512
      lookahead: 2
      damping: 0.25
      rounds: 32

parameters:
  # Attribute and cost terms are the paper's. The constant, price terms and sigmas are our own.
  linear.const: 1.0
  linear.android: 0.717
  linear.g4: 0.1716
  linear.camera: 0.7987
  linear.full_screen: -0.2476
  linear.age: -0.4821
  linear.prices: -0.01
  sigma.android: 1.0
  sigma.prices: 0.002
  costs.const: 5.987
  costs.android: -0.3538
  costs.g4: 0.2512
  costs.camera: -0.1129
  costs.full_screen: -0.191
  entry.const: -2.44                  # 0.08 for each of ten entrants
  exit.const: -3.18                   # 0.04
  release.const: -0.41                # 0.4 for each of four slots
  discontinue.const: -1.52            # 0.18
  transition.entrant.android.const: -0.5
  transition.entrant.android.median: 0.5
  transition.incumbent.g4.const: -0.5
  transition.incumbent.g4.median: 1.5
  transition.entrant.g4.const: -0.5
  transition.entrant.g4.median: 1
  transition.incumbent.camera.const: 0.5
  transition.incumbent.camera.median: 1
  transition.entrant.camera.const: 0
  transition.entrant.camera.median: 0.5
  transition.incumbent.full_screen.const: -0.5
  transition.incumbent.full_screen.median: 1.5
  transition.entrant.full_screen.const: -0.5
  transition.entrant.full_screen.median: 1

simulate:
  source: policies
  periods: 31
  firms: 20
  devices: 7
  spec:                       # what draws the data, so that another `spec` fits the same sample
    linear: 1 + android + g4 + camera + full_screen + age + prices
    random: 0 + android + prices
    costs: 1 + android + g4 + camera + full_screen
    cost_form: log
    market_size: 78
    discount: 0.975
    attributes: {android: firm, g4: binary, camera: binary, full_screen: binary}
    learning: {first: 4}
    release_slots: 4
    potential_entrants: 10
