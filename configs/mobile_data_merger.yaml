# A four-to-three merger in mobile data, from what a regulator publishes: plan sheets, and each
# carrier's lines, gigabytes and revenue by quarter. There is no household survey.
# This config has no `data`, so it runs on a synthetic market; `telecli simulate data` writes its
# tables, which show how to lay out your own.
model: nonlinear_pricing
seed: 1

spec:
  unit: GB
  base_month: 2024-06       # the month in which carriers reprice
  base_carrier: Aster
  supply:
    subscriber_cost: 2      # a line and month. The cost of a gigabyte is recovered
    # margin: 0.45          # an accounting margin sets alpha; fix `sigma_eps` with it

simulate:
  months: 48
  plans: 4
  price_sd: 0.15
  period: quarter
  spec:                       # what draws the data, so that another `spec` fits the same sample
    unit: GB
    base_month: 2024-06
    base_carrier: Aster
    supply:
      subscriber_cost: 2

parameters:                 # the synthetic market's truth
  alpha: 0.12
  b: 4.0
  theta_mean: 1.9
  theta_sd: 0.7
  sigma_eps: 0.5
  eta.Boreal: -0.05
  eta.Cirrus: -0.1
  eta.Dune: -0.15
  gamma_1: 0.01
  gamma_2: 0
  sigma_eta: 0.05
  rho_eta: 0.2
  sigma_revenue: 0.02

bootstrap: {draws: 50}      # a first look; raising it adds only the new draws

counterfactuals:
  merger: {merge: [[Cirrus, Dune]]}
  merger_with_saving:       # the merged carriers' gigabytes cost 10% less
    merge: [[Cirrus, Dune]]
    change: {unit_cost: {multiply: 0.9}}
    where: {carrier: [Cirrus, Dune]}
