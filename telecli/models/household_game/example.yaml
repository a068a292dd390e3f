# Whether each member of a two-person household takes a mobile phone.
model: household_game
seed: 1
synthetic: true               # remove this line once `data` points at your own tables

data:
  households: households.csv  # household, subscribers (0, 1 or 2) and household columns
  members: members.csv        # household, member and member columns; two rows per household

spec:
  direct: 1 + age + education + own_income   # a member's own reasons to subscribe
  interaction: 1 + income + children         # what the other's subscribing adds
  selection: nonparametric                   # or cooperative, or constant

counterfactuals:
  family_plan: {interaction_shift: 0.3}      # in utility units
  offer: {direct_shift: 0.2, member: 1, where: {children: [0]}}

# What `evaluate` uses, and the truth behind the example tables and `simulate montecarlo`.
parameters:
  direct.const: 0.1
  direct.age: -2.4
  direct.education: 0.6
  direct.own_income: 1.2
  interaction.const: 0.5
  interaction.income: 0.2
  interaction.children: -0.15
  rho: -0.5
  selection: 0.4              # the chance of "both" when "none" is an equilibrium too
simulate: {households: 2000, covariates: taiwan}
