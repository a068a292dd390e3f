parameters:
  class{c}.common.{term}: utility per unit of {term}, in class {c}
  class{c}.{alternative}.const: utility of {alternative} against the base, in class {c}
  class{c}.{alternative}.{term}: utility of {alternative} against the base, per unit of {term}, in class {c}
  membership.{c}.const: log-odds of {c} against the first class
  membership.{c}.{term}: log-odds of {c} against the first class, per unit of {term}
  common.{term}: utility per unit of {term}
  wtp.{term}: "worth of a unit of {term}, in {money}"
  scale.{term}: log of the factor on all utilities, per unit of {term}
  lambda.{nest}: 1 if the nest {nest} does not matter, and near 0 if it holds close substitutes
  sd.{term}: standard deviation over people of the taste for {term}
  spread.{term}: half the range over people of the taste for {term}
  chol.{term}.{other}: how the taste for {term} moves with the draw of {other}
  "{alternative}.const": utility of {alternative} against the base
  "{alternative}.{term}": utility of {alternative} against the base, per unit of {term}
  lambda: 1 if nests do not matter, and near 0 if they hold close substitutes
matrices:
  elasticities: {rows: [variable, alternative], across: wrt, values: [estimate]}
  marginal_effects: {rows: [variable], across: alternative, values: [estimate], one_unit: false}
  means_by_choice: {rows: [variable], across: alternative, values: [mean], one_unit: false}
compared:
  marginal_effects: {keys: [variable, alternative]}
  elasticities: {keys: [variable, alternative, wrt]}
  willingness_to_pay: {keys: [class, term]}
  gamma: {keys: [profile, time]}
  gamma_decomposition: {keys: [term]}
diagnostics: [means_by_choice, prices, class_probabilities, individual_coefficients, predictions]
warnings:
  willingness_to_pay: [willingness to pay, prefer higher prices]
  elasticities: [elasticit]
  welfare: [surplus]
names:
  alternative: what can be chosen
  elasticities.alternative: whose share responds
  wrt: the alternative whose variable rises
  observed: share of the choices made
  predicted: share that the model gives
  shares.before: share, before the change
  shares.after: share, after the change
  surplus_change: change in consumer surplus per choice, in the unit of the price
  willingness_to_pay.estimate: worth of a unit of the term, in the unit of the price
  time: the period
  profile: a kind of chooser
  over: the variable that varies
  profiles.value: its value
  at: where it was set
  profiles.estimate: probability of choosing it
  relation: what the sign says of the two goods
  class: the latent class
  classes.estimate: its share of people
  person: the chooser
  prior: probability before their choices are seen
  posterior: probability after they are seen
  p05: 5th percentile over people
  p95: 95th percentile over people
  share_positive: share of people for whom it is above 0
  with: the other term
  occasion: the choice's id or row
  probability: probability of being chosen
  log_likelihood: log of the probability of the choices; higher fits better
  null_log_likelihood: the same, if all alternatives were equally likely
  mcfadden_r2: 0 for equal chances, 1 for perfect prediction
  aic: Akaike's criterion; lower is better
  bic: the Bayesian criterion; lower is better
  hit_rate: share of choices that went to the likeliest alternative
  size: people in the household
  good: what is bought
  single: median spending of those who live alone, in {money}
  per_line: median spending per line, in {money}
  households: number of buyers
