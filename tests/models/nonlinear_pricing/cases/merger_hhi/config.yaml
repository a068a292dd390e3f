model: nonlinear_pricing
seed: 1
synthetic: true
data:
  plans: plans.csv
  usage: usage.csv
  market: market.csv
  coverage: coverage.csv
  income_groups: income_groups.csv
spec:
  survey_year: 2002
  base_month: 2002-10
  base_carrier: CHT
estimation:
  fixed:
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
    sigma_eta: 0.1247
    rho_eta: -0.0245
    sigma_nu: 0.0
counterfactuals:
  monopoly:
    merge:
    - - CHT
      - TCC
      - FET
      - KGT
      - TAT
      - MBT
    months:
    - 2002-10
