# Demand for phones from market shares, and the marginal costs that their prices imply.
model: blp
seed: 1
synthetic: true               # remove this line once `data` points at your own tables

data:                         # pyblp's tables are read as they are
  products: products.csv      # market_ids, firm_ids, shares, prices, characteristics, instruments
  agents: agents.csv          # market_ids, weights, nodes0, ..., demographics

spec:
  linear: 1 + prices + screen # terms that use prices are endogenous
  random: 0 + prices + screen # these coefficients vary over consumers
  demographics: income
  interactions: {prices: [income]}
  nodes: in_order             # nodes0 goes to screen, the first term with a sigma
  costs: 1 + screen
  cost_form: log

estimation:
  steps: 2
  fixed: {sigma.prices: 0}    # price sensitivity varies with income alone

counterfactuals:
  merger: {merge: [[1, 2]]}
  sales_tax: {tax: {rate: 0.1}}
  withdrawal: {remove: {firm_ids: [3]}}

# What `evaluate` uses, and the truth behind the example tables and `simulate montecarlo`.
parameters:
  linear.const: -1
  linear.prices: -0.012
  linear.screen: 1
  sigma.screen: 1
  pi.prices.income: 0.002
  costs.const: 5
  costs.screen: 0.3
simulate: {markets: 40, products: 16, firms: 4, agents: 40, xi_sd: 0.15}
