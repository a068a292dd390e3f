# Huang (2013): mobile phones in two-person households, the preferred specification (Table 4, D).
# The survey is not public, so the data are synthetic: covariates imitate Table 2, and the true
# parameters are the published estimates. Add a `data` block to fit your own tables.
model: household_game
seed: 1

spec:
  direct: 1 + age + education + employed + own_income
  interaction: 1 + income + town + rural + children + absdiff(age)
  selection: nonparametric    # the paper's two steps; cooperative gives Table 9's other game

estimation: {bandwidth: scott}

counterfactuals:
  coordinated: {selection: 1}                     # every household that can plays "both"
  richer: {change: {income: {multiply: 1.1}, own_income: {multiply: 1.1}}}
  offer: {direct_shift: 0.2, member: 1, where: {children: [0]}}   # a targeted deal, in utility units
  family_plan: {interaction_shift: 0.3}

simulate:
  households: 3489
  covariates: taiwan
  spec:                       # what draws the data, so that another `spec` fits the same sample
    direct: 1 + age + education + employed + own_income
    interaction: 1 + income + town + rural + children + absdiff(age)
    selection: nonparametric

# Age is in centuries, education in decades and income in million Taiwan dollars a year.
parameters:
  direct.const: 0.032
  direct.age: -2.367
  direct.education: 0.620
  direct.employed: 0.326
  direct.own_income: 0.995
  interaction.const: 0.527
  interaction.income: 0.179
  interaction.town: -0.221
  interaction.rural: -0.226
  interaction.children: -0.129
  interaction.absdiff(age): -0.862
  rho: -0.510
  selection: 0.39
