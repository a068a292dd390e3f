# Huang (2013), Table 1, column A, on synthetic data:
#   telecli simulate montecarlo configs/huang2013_montecarlo.yaml
# The other columns each change one setting with --set:
#   B  parameters.interaction.const=3     E  estimation.bandwidth=0.2    G  simulate.households=500
#   C  parameters.interaction.const=8     F  estimation.bandwidth=0.5    H  simulate.households=1000
#   D  parameters.rho=-0.5
model: household_game
seed: 1

spec:
  direct: 1 + h + x           # h belongs to the household, x to the member
  interaction: 1 + z
  selection: nonparametric

simulate:
  households: 3500
  covariates: normal
  spec:                       # what draws the data, so that another `spec` fits the same sample
    direct: 1 + h + x
    interaction: 1 + z
    selection: nonparametric
montecarlo: {replications: 100}

parameters:
  direct.const: -2
  direct.h: 3
  direct.x: 3
  interaction.const: 1
  interaction.z: 1
  rho: 0
  selection: 0.7              # the chance of "both" when "none" is an equilibrium too
