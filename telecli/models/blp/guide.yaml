parameters:
  linear.const: mean utility of a product against buying nothing
  linear.{term}: mean utility per unit of {term}
  mean.{term}: mean of the log of the taste for {term}
  sigma.{term}: standard deviation over consumers of the taste for {term}
  chol.{term}.{other}: how the taste for {term} moves with the draw of {other}
  pi.{term}.{demographic}: change in the taste for {term} per unit of {demographic}
  rho: 0 if nests do not matter, and near 1 if they hold close substitutes
  rho.{nest}: 0 if the nest {nest} does not matter, and near 1 if it holds close substitutes
  outside_share: share of potential consumers who buy nothing
matrices:
  elasticities: {rows: [market_ids, product], across: wrt, values: [elasticity]}
  pass_through: {rows: [market_ids, product], across: wrt, values: [rate]}
  diversion: {rows: [market_ids, product], across: to, values: [ratio]}
compared:
  summary: {keys: [statistic], values: [value]}
  firm_markups: {keys: [firm_ids], values: [own_elasticity, cost, markup, lerner]}
  willingness_to_pay: {keys: [term]}
diagnostics: [mean_tastes, markets, cost_regression, firm_shares, expanding_window, demand_fit]
warnings:
  calibration: [target]
  estimates: [are weak]
  fit: [first-stage, instrument, Hansen]
  firm_markups: [marginal cost, markup]
names:
  willingness_to_pay.estimate: worth of a unit of the term, in {money}
  mean_tastes.estimate: utility of a unit of the term
  market_ids: the market
  elasticities.product: whose sales respond
  diversion.product: whose price rises
  pass_through.product: whose price responds
  pass_through.wrt: the product whose marginal cost rises
  rate: rise in price per unit of cost
  product: the product
  product_ids: the product
  firm_ids: the firm
  wrt: the product whose price rises
  to: where the lost sales go
  elasticity: per cent of sales for 1% of price
  ratio: share of the lost sales
  prices: price, in {money}
  price: mean price, in {money}
  products.price: price, in {money}
  shares: share of potential consumers
  share: share of potential consumers
  inside_share: share of all who buy
  summary.inside_share: share of potential consumers who buy
  products: number of products
  quantity: units sold
  own_elasticity: per cent of its sales for 1% of its price
  cost: marginal cost, in {money}
  markup: price less marginal cost, in {money}
  lerner: markup over price
  delta: mean utility
  xi: unobserved quality, in utility
  mean_own_elasticity: per cent of a product's sales for 1% of its price
  mean_cost: marginal cost, in {money}
  mean_markup: price less marginal cost, in {money}
  mean_lerner: markup over price
  mean_outside_diversion: share of lost sales that leave the market
  price_index: mean ratio of new to old prices, times 100
  weighted_price_index: cost of the earlier purchases, 100 before
  price_change_percent: mean change in its prices, in per cent
  surplus: consumer surplus, in {money} per potential consumer
  profit: profit, in {money} per potential consumer
  tax: tax paid, in {money} per potential consumer
  total_surplus: consumer surplus of all consumers and markets, in {money}
  total_profit: profit in all markets, in {money}
  hhi: concentration, from 0 to 10,000
  diversion: share of lost sales that go to the new partners
  upp: upward pricing pressure, in {money}
  guppi: that pressure over price
  cmcr: fraction by which costs must fall to hold prices
  markets: number of markets
  moments: number of moments
  parameters: number of parameters estimated
  gradient_norm: largest slope of the objective; near 0 at an optimum
  hansen_j: Hansen's test that the instruments are valid
  hansen_df: its degrees of freedom
  hansen_p: its p-value; a small one rejects the instruments
  first_stage_f: strength of the instruments; under 10 is weak
  first_stage_{kind}.{term}: strength of the instruments for {term}; under 10 is weak
  share_preferring_higher_prices: share of consumers whose demand slopes up
  negative_costs: number of products whose marginal cost is below 0
  floored_costs: number of costs raised to the floor
  micro_objective: the surveys' part of the objective
  window_end: the last market of the window
  target: what the model should match
  model: the model's value
