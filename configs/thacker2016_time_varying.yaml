# Thacker (2016), chapter III: how preferences for telephone service drifted from 1994 to 2012.
# The data are synthetic, at the paper's size. Each year's shares match its Table 10; the slopes and
# prices are assumptions, since its published coefficients cannot give those shares.
model: time_varying_logit
seed: 1

spec:
  period: year
  base: land
  individual: 1 + age + size
  alternative: price          # dollars a month, by year, region and household size

estimation:
  method: importance
  draws: 4000
  prior: {initial_sd: 10, drift_sd: 10, sd_shape: 1.5, sd_scale: 40}   # Table 8

simulate:
  periods: 19
  first_period: 1994
  per_period: 15580
  paths: matched
  spec:                       # what draws the data, so that another `spec` fits the same sample
    period: year
    base: land
    individual: 1 + age + size
    alternative: price

counterfactuals:
  outlook: {horizon: 5}
  dearer_landline: {change: {price_land: {multiply: 1.1}, price_both: {add: 4.2}}}
  old_price_sensitivity: {hold: {common.price: 1994}}                  # Table 11

# Near the posterior means. `evaluate` uses them, and `simulate montecarlo` draws paths from them.
parameters:
  {initial.cell.const: -3.2,     drift.cell.const: 0.42,      sd.cell.const: 0.42,
   initial.cell.age: -0.11,      drift.cell.age: 0.0022,      sd.cell.age: 0.002,
   initial.cell.size: -0.25,     drift.cell.size: 0.003,      sd.cell.size: 0.016,
   initial.both.const: -1.8,     drift.both.const: 0.28,      sd.both.const: 0.34,
   initial.both.age: -0.026,     drift.both.age: 0.0006,      sd.both.age: 0.0006,
   initial.both.size: 0.04,      drift.both.size: 0.006,      sd.both.size: 0.01,
   initial.common.price: -0.018, drift.common.price: -0.0018, sd.common.price: 0.0016}
