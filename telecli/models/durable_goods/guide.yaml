parameters:
  usage.const: log of the taste for usage
  usage.{term}: log of that taste per unit of {term}
  income.const: utility of a unit of money
  income.{term}: utility of a unit of money, per unit of {term}
  quality.const: quality that every model has
  quality.{term}: quality per unit of {term}; it raises both utility and usage
  valuation.const: value of holding any model, apart from its quality
  valuation.{term}: value per unit of {term}; it raises utility alone
  rho1: extra weight on the fee of recent rented equipment
  rho2: extra weight on the price of old bought equipment
  rho3: extra weight on the fee of old rented equipment
  mu: scale of the choice, which is fixed
  sigma: standard deviation of the error in log usage
  beta: how strongly log usage responds to quality and to the call price
matrices:
  elasticities: {rows: [phone], across: wrt, values: [stock_elasticity]}
compared:
  market: {keys: [statistic], values: [value]}
  products: {keys: [phone], values: [markup, marginal_cost]}
  own_elasticities: {keys: [phone], values: [stock_elasticity, sales_elasticity]}
  cost_regression: {keys: [term]}
diagnostics: [summary_statistics, product_range, shares.csv, second_order]
warnings:
  second_order: [no maximum]
  market: [markup]
names:
  phone: the model
  firm: its maker
  segment: its kind
  wrt: the model whose price rises by 1%
  elasticities.phone: whose stock changes, in per cent
  rented: 1 if it is rented
  price: in {money}; a yearly fee if rented
  stock: units held
  previous_stock: units held a year ago
  sales: units sold this year
  markup: price less marginal cost, in {money}
  markup_percent: markup, in per cent of price
  marginal_cost: in {money}
  profit: in {money} a year
  rental_profit: the part of profit from rentals, in {money} a year
  flag: what is implausible in the row
  stock_elasticity: per cent of its stock for 1% of price
  sales_elasticity: per cent of its sales for 1% of price
  sales_percent_per_step: per cent of its sales for one price step
  stock_share: per cent of the stock
  sample_stock_share: per cent of the sample's stock
  sales_share: per cent of sales
  phones_per_household: units held per household
  rented_share: share of the stock that is rented
  mean_usage: usage per household, in the data's unit
  usage_elasticity: per cent of usage for 1% of the call price
  elasticity: per cent of usage for 1% of the call price
  mean_log_likelihood: log-likelihood per household
  consumer_surplus: in {money} per household
  models: number of models
  mean_price: in {money}
  table: the input table
  cost_regression.estimate: cost of a unit of the term, in {money}
  log_likelihood: log of the density of the data; higher fits better
  null_log_likelihood: the same, with sigma at 1 and all else at 0
  pseudo_r2: 1 less their ratio
  terms: for sale or for rent
  curvature: largest eigenvalue of the Hessian of profit, scaled by demand's slopes
  is_maximum: whether it is below 0
  repriced: number of prices chosen again
  relative_residual: how far they are from an equilibrium; near 0 is good
