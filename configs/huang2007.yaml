# Huang (2007), "Estimating Demand for Cellular Phone Service under Nonlinear Pricing".
# The paper's data are not public. This config has no `data`, so it runs on a synthetic market
# calibrated to the published figures; `telecli simulate data` writes its tables.
model: nonlinear_pricing
seed: 1

spec:
  survey_year: 2002
  base_month: 2002-10
  base_carrier: CHT
  trend: quadratic          # Table 5, column II; `yearly` is column I

simulate:
  months: 62
  plans: 10
  income_groups: 11
  price_sd: 0.25
  spec:                       # what draws the data, so that another `spec` fits the same sample
    survey_year: 2002
    base_month: 2002-10
    base_carrier: CHT
    trend: quadratic

parameters:                 # the synthetic market's truth: Table 5, column II
  alpha: 0.0072109
  b: 538.6
  lambda: 0.5525
  sigma_eps: 0.5448
  c_theta: 0.8682
  eta.TCC: -0.0274
  eta.FET: 0.0198
  eta.KGT: -0.2249
  eta.TAT: -0.3457
  eta.MBT: -0.3242
  gamma_1: -0.0006856
  gamma_2: 0.0002937
  sigma_eta: 0.1247         # read as a standard deviation; see docs/models/nonlinear_pricing.md
  rho_eta: -0.0245

bootstrap: {draws: 50}      # a first look; raising it adds only the new draws

counterfactuals:
  no_discounts: {in_network_discounts: false}     # section 7.1
  portability: {recognisable_carriers: false}     # section 7.2
  dearer: {tariffs: [{carrier: CHT, multiply: 1.05}]}
  edited: {tariffs: [{carrier: FET, plan: P3, set: {fee: 150}}]}
  new_menu:
    add_plans: [{carrier: MBT, plan: flat, fee: 900, price_in: 0, price_off: 0.05}]
    remove_plans: [{carrier: MBT, plan: P1}]
  merger: {merge_networks: [[TCC, TAT]]}
