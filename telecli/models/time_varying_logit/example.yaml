# How the choice of telephone service, and the weight of price in it, drift over ten years.
model: time_varying_logit
seed: 1
synthetic: true               # remove this line once `data` points at your own table

data:
  choices: choices.csv        # a row per household, with price_land, price_cell and price_both

spec:
  choice: service             # the column that holds the chosen label
  period: year                # whole numbers, months or quarters; gaps are allowed
  base: land
  individual: 1               # add traits as in `1 + age`
  alternative: price          # it must vary among a period's households

estimation:
  draws: 2000
  prior: {initial_sd: 10, drift_sd: 1, sd_shape: 1.5, sd_scale: 1}   # in the data's units
  # fixed: {drift.common.price: 0, sd.common.price: 0}               # a constant coefficient

counterfactuals:
  outlook: {horizon: 3}
  cheaper_cell: {change: {price_cell: {multiply: 0.9}}}
  old_price_sensitivity: {hold: {common.price: 2001}}

# What `evaluate` uses, and the truth behind the example table and `simulate montecarlo`.
parameters:
  {initial.cell.const: -1.5, drift.cell.const: 0.25, sd.cell.const: 0.2,
   initial.both.const: -0.5, drift.both.const: 0.1, sd.both.const: 0.15,
   initial.common.price: -0.8, drift.common.price: -0.06, sd.common.price: 0.05}
simulate: {periods: 10, first_period: 2001, per_period: 600}
