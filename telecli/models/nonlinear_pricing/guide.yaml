parameters:
  alpha: utility lost by paying a unit of money
  b: scale of the utility of use; a larger one makes use more sensitive to price
  lambda: mobile's share of telecom spending
  c_theta: how much tastes persist over the year, from 0 to 1
  theta_mean: mean of the log of use when it is free
  theta_sd: its standard deviation over people
  sigma_eps: near 0 if carriers are close substitutes, and 1 if no closer than not subscribing
  eta.{name}: quality of {name}, in log use against the base
  gamma_1: linear trend of quality, in log use
  gamma_2: quadratic trend of quality, in log use
  sigma_eta: standard deviation of the shocks to quality, in log use
  rho_eta: correlation of those shocks between carriers
  sigma_nu: standard deviation of a person's own shock, in log use
  sigma_revenue: standard deviation of the errors in log revenue
  alpha_b: fall in log use per unit of its price
  rho_theta: correlation of a person's tastes from month to month
matrices:
  elasticities: {rows: [carrier], across: price_of, values: [subscribers, volume, revenue]}
  quality_differences: {rows: [carrier], across: versus, values: [difference]}
compared:
  elasticities: {keys: [price_of, carrier], values: [subscribers, volume, revenue]}
  quality_differences: {keys: [carrier, versus], values: [difference]}
diagnostics: [plan_summary, derived, carrier_effects, churn.csv, tastes, plan_shares]
warnings:
  estimates: [local maxima]
  costs: [marginal cost]
  summary: [unstable, allowance_in, do not respond]
names:
  elasticities.carrier: who responds, in per cent
  month: the month
  year: the year
  carrier: the carrier
  plan: the plan
  price_of: the carrier whose tariffs rise by 1%
  versus: the carrier that it is compared with
  difference: in {money} per unit of use
  subscribers: number of subscribers
  volume: total use a month
  revenue: bills, in {money} a month
  profit: in {money} a month
  summary.profit: in {money} per head and month
  regions: where it sells
  by_subscribers: its share of subscribers
  by_volume: its share of use
  plans: number of plans
  discount: in-network discount, as a fraction
  group: the income group
  income: yearly, in {money}
  spend_mean: mean yearly spending, in {money}
  spend_sd: its standard deviation
  tastes.mean: mean of log use when it is free
  tastes.sd: its standard deviation
  mean_se: standard error of that mean
  sd_se: standard error of that deviation
  delta: utility of subscribing, apart from use
  delta_money: the same, in {money} a month
  eta: quality, in log use
  eta_mean: its expected part
  volume_slope: response of log volume to quality
  predicted: share who leave, by the model
  observed: share who leave, in the data
  theta_variance: variance of log tastes
  theta_variance_income_share: the part of it that income explains
  theta_sd_money: standard deviation of tastes, in {money} per unit of use
  eta_variance: variance of quality
  eta_sd_money: standard deviation of quality, in {money} per unit of use
  median_delta_money: median worth of subscribing apart from use, in {money} a month
  usage: use per head and month
  expenditure: bills, in {money} per head and month
  consumer_surplus: in {money} per head and month
  consumer_surplus, if {kind}: the same, if expectations are {kind}
  hhi_volume: concentration of use, from 0 to 10,000
  hhi_subscribers: concentration of subscribers, from 0 to 10,000
  multiplier: factor on all its money amounts
  subscriber_cost: in {money} per subscriber and month
  unit_cost: in {money} per unit of use
  margin: profit over bills
  deviation_gain: the owner's best gain from other prices, as a share of profit
  fee: in {money} a month
  price: in {money} per unit of use
  price_in: in {money} per unit of use within the network
  price_off: in {money} per unit of use outside it
