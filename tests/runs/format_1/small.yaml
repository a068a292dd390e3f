model: logit
data: {choices: choices.csv}
spec: {base: bus, individual: 1 + income, alternative: price}
counterfactuals:
  dearer: {change: {price_car: {multiply: 1.2}}}
parameters:
  {car.const: 0.3, car.income: 0.5, rail.const: 0, rail.income: 0, common.price: -1}
