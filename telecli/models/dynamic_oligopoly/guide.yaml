includes: telecli.models.blp
parameters:
  release_cost.mean: mean cost of releasing a product, in price times market size
  entry_cost.mean: mean cost of entering, in the same unit
  scrap_value.mean: mean value of a firm that leaves, in the same unit
  fixed_cost.mean: cost of keeping a product on sale for a period, in the same unit
  "{cost}_cost.sd": standard deviation of the {cost} cost
  scrap_value.sd: standard deviation of the scrap value
  entry_minus_scrap: mean entry cost less mean scrap value
  entry.const: log-odds of entering when all terms are 0
  exit.const: log-odds of leaving when all terms are 0
  release.const: log-odds of a release when all terms are 0
  discontinue.const: log-odds of withdrawing a product when all terms are 0
  entry.{term}: log-odds of entering per unit of {term}
  exit.{term}: log-odds of leaving per unit of {term}
  release.{term}: log-odds of a release per unit of {term}
  discontinue.{term}: log-odds of withdrawing a product per unit of {term}
  transition.{who}.{attribute}.const: constant in the {attribute} of an {who}'s new product
  transition.{who}.{attribute}.{term}: coefficient of {term} in the {attribute} of an {who}'s new product
diagnostics: [policies, transitions, methods, industry_fit.csv, firm_values, solver.csv]
warnings:
  dynamic_costs: [_cost., scrap_value., Two halves]
  verdict: [poor fit]
names:
  decision: the kind of decision
  opportunities: number of times it was faced
  events: number of times it was taken
  fitted_rate: its mean chance under the fitted policy
  implied_rate: its mean chance under the estimated costs
  decisions.rmse: root mean squared gap between the two
  firm_type: whose new products
  attribute: of the new product
  firm_values.value: discounted profit, in price times market size
  values.value: discounted profit, in price times market size
  simulation_error: standard error from simulating
  step: periods since the change
  observed: in the data
  low: where the simulated 95% band starts
  high: where it ends
  firms: number of firms
  devices: number of products
  releases: number of products released
  path.profit: before fixed costs, in price times market size
  path.surplus: consumer surplus, in price times market size
  horizon: periods simulated
  max_firms: cap on firms
  max_devices: cap on a firm's products
  release_slots: releases that a firm may make in a period
  potential_entrants: firms that may enter in a period
  max_age: age at which products stop ageing
  states_with_decisions: number of markets whose decisions are used
  profit_error: relative error of the simulated profits
  methods.moments: by the moment conditions
  methods.bbl: by the inequality distance
  methods.corrected: by the moment conditions, less their bias
  verdict.periods: number of periods compared
  misses: periods in which the data are far outside the simulated band
  verdict: poor if over a fifth of the periods miss
  worst_period: the period of the widest miss
  verdict.mean: simulated, in that period
  long_run.fitted: under the estimated policies
  long_run.before: in the unchanged game, solved again
  long_run.after: in the changed game
  long_run.profit: before fixed costs, in price times market size
  long_run.surplus: consumer surplus, in price times market size
  game: before or after the change
  round: of the solver
  rate: the decision's mean chance under the round's policies
  target_rate: its mean chance under the best reply to them
