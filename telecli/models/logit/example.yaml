# Which telephone service a household takes.
model: logit
seed: 1
synthetic: true               # remove this line once `data` points at your own table

data:
  choices: choices.csv        # a row per household, with price_land, price_cell and price_both

spec:
  choice: service             # the column that holds the chosen label
  base: land                  # its own coefficients are 0
  individual: 1 + income      # a coefficient for each other alternative
  alternative: price          # one coefficient for all
  # nests: {mobile: [cell, both]}         # a nested logit, or else
  # random: {price: negative_lognormal}   # a mixed logit; add `panel: COLUMN` for repeated choices
  # weight: COLUMN, cluster: COLUMN and availability: NAME are optional too
  profiles:                   # choice probabilities as a variable moves
    over: {income: {from: 0.5, to: 3}}

counterfactuals:
  cheaper_cell: {change: {price_cell: {multiply: 0.9}}}
  no_landline: {remove: [land]}

# What `evaluate` uses, and the truth behind the example table and `simulate montecarlo`.
parameters: {both.const: -0.5, both.income: 0.6, cell.const: 0.4, cell.income: -0.2, common.price: -1.2}
simulate: {occasions: 2000, alternatives: [land, cell, both]}
