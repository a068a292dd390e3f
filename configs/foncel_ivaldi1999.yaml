# Foncel and Ivaldi (1999): French households' telephones in 1992, and how much they call.
# The survey is not public, so the data are synthetic: 157 phones and 1,500 households after the
# paper's appendix 4, with Table 1 as the truth. Add a `data` block to fit your own tables.
model: durable_goods
seed: 1

spec:
  usage: 1 + urba1 + urba2 + urba3 + numb + ses1 + ses2 + ses3 + minit          # equation 11
  income: 0 + inc1 + inc2 + inc3 + inc4                                         # equation 12
  quality: 0 + ob + tb + cd + aw + mem + ampl + scre + nmd + vol                # equation 13
  valuation: 1 + france_telecom + philips + alcatel + matra + rented + new      # equation 18
  call_price: 0.73            # francs per call unit
  population: 23920000

estimation:
  method: exact               # the paper's is `sampled`
  fixed: {mu: 0.815}          # the scale is not identified; this value gives Table 1's units

counterfactuals:
  merger: {merge: [[matra, alcatel]]}
  cheaper_calls: {call_price: 0.60, equilibrium: false}
  cordless_sale: {change: {price: {multiply: 0.8}}, where: {segment: [cd]}, equilibrium: false}
  end_of_renting: {remove: {rented: [1]}, equilibrium: false}

simulate:
  households: 1500
  vague_share: 0.1
  spec:                       # what draws the data, so that another `spec` fits the same sample
    usage: 1 + urba1 + urba2 + urba3 + numb + ses1 + ses2 + ses3 + minit
    income: 0 + inc1 + inc2 + inc3 + inc4
    quality: 0 + ob + tb + cd + aw + mem + ampl + scre + nmd + vol
    valuation: 1 + france_telecom + philips + alcatel + matra + rented + new
    call_price: 0.73
    population: 23920000

# `quality.mem`, which Table 1 rounds to 0, and `valuation.const` are ours.
parameters:
  usage.const: 6.9106
  usage.urba1: 0.1946
  usage.urba2: 0.154
  usage.urba3: 0.0821
  usage.numb: 0.0259
  usage.ses1: 0.2095
  usage.ses2: 0.1828
  usage.ses3: 0.0974
  usage.minit: 0.2436
  income.inc1: 0.0025
  income.inc2: 0.0021
  income.inc3: 0.0021
  income.inc4: 0.0017
  quality.ob: 0.0017
  quality.tb: 0.0017
  quality.cd: 0.0021
  quality.aw: 0.0021
  quality.mem: 0.00002
  quality.ampl: 0.0001
  quality.scre: 0.0001
  quality.nmd: 0.0002
  quality.vol: 0.0001
  valuation.const: -1.23
  valuation.france_telecom: 0.2568
  valuation.philips: 0.141
  valuation.alcatel: 0.0592
  valuation.matra: 0.1811
  valuation.rented: 0.6387
  valuation.new: -0.357
  rho1: 2.2947
  rho2: 0.2546
  rho3: 3.1976
  mu: 0.815
  sigma: 0.539
  beta: 470.94
