# Demand for mobile service when every carrier sells a menu of nonlinear tariffs.
model: nonlinear_pricing
seed: 1
synthetic: true                      # remove this line once `data` points at your own tables

data:
  plans: plans.csv                   # a row per plan and spell on sale
  usage: usage.csv                   # subscribers and volume, by carrier and month (or quarter)
  market: market.csv                 # population and other networks' lines, by month
  coverage: coverage.csv             # optional: which carrier serves which region
  income_groups: income_groups.csv   # optional: yearly spending by income, or a household `survey`

spec:
  survey_year: 2002                  # the year of the spending data
  base_month: 2002-10                # the trend is 0 here, and printed tables refer to it
  base_carrier: CHT                  # its quality is 0
  trend: quadratic                   # or yearly, or none
  unit: second                       # of prices, allowances and volumes; or minute, MB, GB, TB
  # supply: {subscriber_cost: 0}     # recovers costs, and lets carriers reprice in scenarios

estimation:
  fixed: {sigma_eps: 0.5448}         # two years of data say little about it

counterfactuals:
  no_discounts: {in_network_discounts: false}
  dearer:
    tariffs: [{carrier: CHT, multiply: 1.05}]
    network_feedback: false          # holds network sizes: this small market would tip otherwise

# What `evaluate` uses, and the truth behind the example tables and `simulate montecarlo`.
parameters:
  {alpha: 0.0072109, b: 538.6, lambda: 0.5525, sigma_eps: 0.5448, c_theta: 0.8682,
   eta.TCC: -0.0274, eta.FET: 0.0198, eta.KGT: -0.2249, eta.TAT: -0.3457, eta.MBT: -0.3242,
   gamma_1: -0.0006856, gamma_2: 0.0002937, sigma_eta: 0.1247, rho_eta: -0.0245}
simulate: {months: 24, plans: 4, income_groups: 4}
