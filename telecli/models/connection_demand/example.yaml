# Which bandwidth each user picks, how much they move, and how long they stay connected idle.
model: connection_demand
seed: 1
synthetic: true                 # remove this line once `data` points at your own tables

data:
  connections: connections.csv  # user, period, bandwidth (kbit/s), volume (kbit), duration (s)
  prices: prices.csv            # user, period, bandwidth, price_per_minute, optional price_per_mb

spec:
  volume: 0 + workday + workhour   # what shifts the taste for volume
  users: separate                  # a fit for each user; or pooled

estimation: {method: ml}        # or msm, the method of simulated moments

counterfactuals:
  dearer_top: {change: {price_per_minute: {multiply: 1.5}}, where: {bandwidth: [128]}}
  short_menu: {remove: {bandwidth: [8, 32, 96]}}

# What `evaluate` uses, and the truth behind the example tables and `simulate montecarlo`.
# A bare name stands for every user; `rho[2]` would be user 2's own.
parameters:
  var_ex_ante: 2.5
  var_online: 4
  rho: -0.5
  volume.workday: 0.1
  volume.workhour: -0.4
simulate: {users: 3, connections: 400, weeks: 8}
