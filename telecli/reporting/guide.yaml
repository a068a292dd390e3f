# What all models share. guide.py describes the format.
diagnostics: [bindings, fit, starts, diagnostics, failures, headline]
warnings:
  estimates: [standard error, interval, not identified, on a bound, estimation.]
names:
  parameter: its name in the config
  estimate: the best value, in the row's unit
  truth: the value that drew the synthetic data
  std_error: its standard error
  ci_low: where the 95% interval starts
  ci_high: where it ends
  bias: the mean error
  statistic: what is measured
  value: in the row's unit
  before: before the change
  after: after the change
  change: after less before
  column: the column of the original table
  draws: bootstrap draws used
  draw: the draw's number
  reason: why it failed
  outcome: what changes
  unit: the unit of the change
  converged: whether the search ended well
  objective: what the search optimised
  start: the search's number
  n_obs: number of observations
  mean: the mean, in the row's unit
  sd: its standard deviation
  median: the median
  min: the lowest
  max: the highest
  variable: a column or variable of the data
  term: a term of the formula
  period: the period
  of: the quantity that responds
  bindings.table: the input table
  bindings.name: what the model asks for
  bindings.{other}: where it was found
  rmse: root mean squared error
  coverage: share of 95% intervals that hold the truth
  mean_std_error: the mean printed standard error
