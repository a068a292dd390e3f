# Thacker (2016), chapter III, with the paper's own filter and sampler, on the synthetic data of
# thacker2016_time_varying.yaml. It is here for comparison: it takes many hours, prints its
# expected run time first, and resumes if stopped. At this sample size the filter collapses, so
# expect the chain not to mix (exit 3).
model: time_varying_logit
seed: 1

spec:
  period: year
  base: land
  individual: 1 + age + size
  alternative: price          # dollars a month, by year, region and household size

estimation:
  method: particle
  filter: bootstrap
  particles: 10000
  precision: float32          # its rounding is far below this filter's noise
  sampler: scam               # a draw moves one parameter
  draws: 81000
  chains: 2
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
