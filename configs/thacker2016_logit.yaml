# Thacker (2016), chapter II: do households treat cell phones and landlines as substitutes?
# The data are synthetic, at the paper's size: households resemble its Table 2, the slopes are its
# Table 3's, and the constants match its Table 1. Prices and their coefficient are assumptions.
# For the paper's multinomial logit, without prices, add `--set spec.alternative=0`.
model: logit
seed: 1

spec:
  expenditure:                # appendices A and B: choices and prices from what was spent
    goods: {land: spent_land, cell: spent_cell}
    size: size
    by: [year, region]
    price: per_line
  base: land
  individual: >-
    1 + income + size + college + married + urban + male + black + asian + other + age + year
    + age:income + age:college
  alternative: price          # dollars a month; income is in thousands of dollars a year
  weight: weight
  cluster: household          # each is interviewed in four quarters
  time: year
  profiles:                   # the reference groups of Figures 2 to 8 and Table 6
    groups:
      young:  {age: 20, income: p25, size: 1, married: 0, college: 0, male: 1, urban: 1, black: 0, asian: 0, other: 0}
      family: {age: 40, income: p75, size: 5, married: 1, college: 1, male: 1, urban: 1, black: 0, asian: 0, other: 0}
      old:    {age: 75, income: p50, size: 1, married: 0, college: 1, male: 0, urban: 1, black: 0, asian: 0, other: 0}
    over:
      year: {from: 1994, to: 2012}
      age: {from: 20, to: 80, step: 2, at: {year: [1995, 2000, 2005, 2010]}}

simulate:
  occasions: 296000
  occasions_per_person: 4
  calibration: thacker2016
  spec:                       # what draws the data, so that another `spec` fits the same sample
    expenditure:
      goods: {land: spent_land, cell: spent_cell}
      size: size
      by: [year, region]
      price: per_line
    base: land
    individual: >-
      1 + income + size + college + married + urban + male + black + asian + other + age + year
      + age:income + age:college
    alternative: price
    weight: weight
    cluster: household
    time: year

counterfactuals:
  cheaper_cell: {change: {price_cell: {add: -5}, price_both: {add: -5}}}
  dearer_landline: {change: {price_land: {add: 5}, price_both: {add: 5}}, where: {year: {from: 2008}}}
  no_landline: {remove: [land, both]}
