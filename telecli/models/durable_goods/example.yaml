# Which one or two telephones a household has, and how much it calls.
model: durable_goods
seed: 1
synthetic: true               # remove this line once `data` points at your own tables

data:
  households: households.csv  # phone1, phone2, usage, recent and household columns
  phones: phones.csv          # phone, firm, segment, price, previous_price and phone columns

spec:
  usage: 1 + numb + minit                  # the household's taste for calls
  income: 1 + inc1                         # its marginal utility of money
  quality: 1 + cd + aw + ampl              # what makes a phone wanted and used
  valuation: 1 + matra + rented            # what makes it wanted only
  call_price: 0.73                         # money per unit of usage
  population: 1000000                      # the households that the sample stands for

counterfactuals:
  merger: {merge: [[matra, alcatel]]}      # sellers choose their prices again
  cheaper_calls: {call_price: 0.6, equilibrium: false}

# What `evaluate` uses, and the truth behind the example tables and `simulate montecarlo`.
# The data do not identify the scale of utility, so `mu` is fixed at 1.
parameters:
  usage.const: 7.1
  usage.numb: 0.03
  usage.minit: 0.25
  income.const: 0.0017
  income.inc1: 0.0003
  quality.const: 0.0014
  quality.cd: 0.0003
  quality.aw: 0.0003
  quality.ampl: 0.0001
  valuation.const: -0.92
  valuation.matra: 0.1
  valuation.rented: 0.45
  rho1: 2.3
  rho2: 0.25
  rho3: 3.2
  mu: 1
  sigma: 0.5
  beta: 580
simulate: {households: 1000, vague_share: 0.1}
