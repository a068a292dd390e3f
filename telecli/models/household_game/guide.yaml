parameters:
  direct.const: a member's own reason to subscribe, in standard deviations of the shock
  direct.{term}: that reason per unit of {term}
  interaction.const: what the other's subscribing adds, in standard deviations of the shock
  interaction.{term}: what it adds per unit of {term}
  rho: correlation of the two members' shocks
  selection: chance of two subscribers where none is an equilibrium too
compared:
  marginal_effects: {keys: [parameter], values: [effect]}
  intra_household: {keys: [statistic], values: [value]}
  equilibria: {keys: [statistic], values: [value]}
  fit: {keys: [outcome], values: [correct]}
diagnostics: [descriptives, penetration, targeting, effect_density.csv, subscribers.csv]
warnings:
  estimates: [kernel]
  equilibria: [multiple equilibria]
names:
  household: the household
  member: the member
  marginal_effects.effect: change in a member's probability per unit
  effect: rise in probability when the other subscribes
  density: how common that rise is
  intra_household.mean: mean rise in probability
  intra_household.sd: its standard deviation over members
  share_positive: share of members for whom it is above 0
  multiple: share of households with more than one equilibrium
  rate: subscribers per member
  rate_observed: subscribers per member in the data
  rate_never: the same, if such households never subscribe
  rate_always: the same, if they always do
  coordination: where the observed rate lies between those two, from 0 to 1
  selection: chance of two subscribers in such a household
  bandwidth: width of the kernel, in standard deviations
  truncated_above: share of kernel estimates cut at the upper bound
  truncated_below: share cut at the lower bound
  share_{count}: share of households with {count} subscribers
  fit.outcome: number of subscribers
  correct: share predicted correctly
  count: number of subscribers
  share: share of households
  predicted: share that the model gives
  level: whether it describes a household or a member
  penetration.value: the variable's value
  probability: chance of subscribing
  marginal_effect: rise in that chance when the other subscribes
  multiplier: subscribers gained by winning this member over
  p0: chance of no subscriber
  p1: chance of one
  p2: chance of two
