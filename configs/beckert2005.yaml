# Beckert (2005): seven users' internet connections under randomised prices.
# The experiment's data are not public, so these are synthetic, and every user's true parameters
# are the means of the paper's Table 1. Add a `data` block to fit your own tables.
model: connection_demand
seed: 1

spec:
  volume: 0 + workday + workhour
  users: separate
  beliefs: marginal           # the paper's forecast of the online shock

# The paper's own estimator is {method: msm, moments: levels, draws: 10}.
estimation: {method: ml}

counterfactuals:              # prices are in cents
  dearer_top: {change: {price_per_minute: {multiply: 1.5}}, where: {bandwidth: [128]}}
  by_volume: {change: {price_per_mb: {set: 2}, price_per_minute: {multiply: 0.5}}}
  short_menu: {remove: {bandwidth: [8, 32, 96]}}

simulate:
  users: 7
  connections: 600
  weeks: 8
  spec:                       # what draws the data, so that another `spec` fits the same sample
    volume: 0 + workday + workhour
    users: separate
    beliefs: marginal

parameters:
  var_ex_ante: 2.51
  var_online: 4.01
  rho: -0.54
  volume.workday: 0.04
  volume.workhour: -0.38
