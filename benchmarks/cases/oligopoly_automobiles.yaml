# pyblp's automobiles, as in docs/models/dynamic_oligopoly.md.
model: dynamic_oligopoly
data: {products: cars.csv}
spec:
  linear: 1 + hpwt + air + mpg + space + age + prices
  costs: 1 + hpwt + air + mpg + space
  market_size: 85
  discount: 0.9
  attributes: {hpwt: continuous, air: binary, mpg: continuous, space: continuous}
  hold_attributes: true
  learning: none
  observed_rates: [entry, exit]
