# Thacker (2016), chapter IV: smartphone demand as firms learn it, and marginal costs.
#
# The paper's sales data are not public, so this config has no `data` and runs on SYNTHETIC
# markets: 31 quarters, 20 firms and about 150 devices a quarter. Attribute and cost terms are the
# paper's (Table 15 for 2014Q3, and Table 16). The price terms, the constant and the sigmas are our
# own: under the paper's, most consumers prefer higher prices, and no Bertrand prices exist.
model: blp
seed: 1

spec:
  linear: 1 + prices + android + ios + g4 + camera + full_screen + tsr   # tsr: quarters since release
  random: 0 + prices + android + tsr
  demographics: age + college          # age is in years from the mean
  interactions: {prices: [college], tsr: [age]}
  costs: 1 + android + ios + g4 + camera + full_screen
  cost_form: log

estimation:
  steps: 2
  supply: sequential                   # costs are regressed after demand, as in the paper
  windows: {first: 2010Q1}             # Table 15, for every quarter from then on

counterfactuals:
  merger: {merge: [[1, 2]]}
  efficiency: {merge: [[1, 2]], change: {costs: {multiply: 0.95}}, where: {firm_ids: [1, 2]}}
  price_rise: {change: {prices: {multiply: 1.1}}, where: {firm_ids: [1]}, equilibrium: false}
  no_ios: {remove: {ios: [1]}}

report:
  shares_by: [android]
  pairwise: false                      # the first quarter only; all 31 are 700,000 pairs

parameters:
  linear.const: -0.5
  linear.prices: -0.008
  linear.android: 0.717
  linear.ios: 1.703
  linear.g4: 0.1716
  linear.camera: 0.7987
  linear.full_screen: -0.2476
  linear.tsr: -0.4821
  sigma.prices: 0.001
  sigma.android: 1.0
  sigma.tsr: 0.15
  pi.prices.college: 0.002
  pi.tsr.age: 0.01393
  costs.const: 5.987
  costs.android: -0.3538
  costs.ios: 0.203
  costs.g4: 0.2512
  costs.camera: -0.1129
  costs.full_screen: -0.191

simulate:
  markets: 31
  products: 175
  firms: 20
  agents: 100
  market_size: 78000000                # a quarter of the US population
  variables:
    android: {share: 0.45, group: system}
    ios: {share: 0.15, group: system}
    g4: {share: 0.6, since: 15}        # none before 2010Q3, so the first windows leave it blank
    camera: {share: 0.8}
    full_screen: {share: 0.6}
    college: {share: 0.3}
    age: {low: -25, high: 25}
  spec:                       # what draws the data, so that another `spec` fits the same sample
    linear: 1 + prices + android + ios + g4 + camera + full_screen + tsr
    random: 0 + prices + android + tsr
    demographics: age + college
    interactions: {prices: [college], tsr: [age]}
    costs: 1 + android + ios + g4 + camera + full_screen
    cost_form: log
