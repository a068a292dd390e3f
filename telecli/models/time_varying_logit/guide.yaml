parameters:
  initial.{coefficient}: "{coefficient} just before the first period, in utility per unit"
  drift.{coefficient}: mean step of {coefficient} per period
  sd.{coefficient}: standard deviation of the steps of {coefficient}
matrices:
  elasticities: {rows: [period, variable, alternative], across: wrt, values: [estimate]}
  means_by_choice: {rows: [variable], across: alternative, values: [mean], one_unit: false}
compared:
  elasticities: {keys: [period, variable, alternative, wrt]}
  model_comparison: {keys: [model], values: [log_marginal_likelihood]}
diagnostics: [posterior, filter, means_by_choice, chains, coefficient_paths.csv, shares.csv, median_household]
warnings:
  filter: [collapse]
names:
  alternative: what can be chosen
  elasticities.alternative: whose share responds
  wrt: the alternative whose variable rises
  coefficient: in utility per unit of its term
  q{percent}: the posterior's percentile {percent}
  ess: effective number of independent draws
  r_hat: near 1 if the chains agree
  prior: what was assumed before the data
  model: how coefficients may move
  prior_probability: its probability before the data
  log_marginal_likelihood: log of the data's probability under it
  posterior_probability: its probability given the data
  n: number who chose it
  observed: share of the choices made
  predicted: share that the model gives
  shares.before: share, before the change
  shares.after: share, after the change
  utility: utility against the base
  probability: probability of being chosen
  log_likelihood: log of the probability of the period's choices
  particles: number of particles
  undefined: particles with no likelihood
  cells: number of distinct groups of choosers
  acceptance_rate: share of proposals accepted
  weight_ess_share: share of the draws that their weights keep
  min_ess: least effective number of draws of a parameter
  max_r_hat: largest R-hat; near 1 if the chains agree
  log_likelihood_sd: the filter's noise in the log-likelihood
  undefined_proposals: number of proposals with no likelihood
