parameters:
  var_ex_ante: variance of the log taste for volume that is known before connecting
  var_ex_ante[{user}]: variance of the log taste for volume that is known before connecting
  var_online: variance of the part that is learnt online
  var_online[{user}]: variance of the part that is learnt online
  rho: correlation of those two parts
  rho[{user}]: correlation of those two parts
  volume.{term}[{user}]: log taste for volume per unit of {term}
  volume.{term}: log taste for volume per unit of {term}
matrices:
  elasticities: {rows: [user, quantity], across: bandwidth, values: [elasticity]}
compared:
  across_users: {keys: [parameter], values: [mean, sd]}
  elasticities: {keys: [user, quantity, bandwidth], values: [elasticity]}
diagnostics: [utilization.csv, shares.csv, twins]
warnings:
  users: [exogen, J test]
names:
  user: the user
  bandwidth: in kbit/s
  elasticities.bandwidth: the option, in kbit/s, whose time price rises
  quantity: what responds
  elasticity: per cent for 1% of price
  share_observed: share of connections
  share_predicted: share that the model gives
  j_stat: Hansen's test of the moments
  j_df: its degrees of freedom
  j_pvalue: small if the moments reject the model
  exogeneity_stat: test that spending is unrelated to tastes
  exogeneity_pvalue: small if spending is related to tastes
  suboptimal_share: share of connections that were cheaper at another bandwidth
  suboptimal_cost: what that cost in all, in {money}
  spending: total spending, in {money}
  censored: number of connections with too little idle time to measure
  failure: why the fit failed
  price_per_minute: in {money}
  time_fraction: share of connected time so far
  utilization: share of the bandwidth used
  volume: kbit per connection
  convenience: idle seconds per connection
  duration: seconds per connection
  welfare: in {money} per connection
  shares.before: share of connections, before the change
  shares.after: share of connections, after the change
