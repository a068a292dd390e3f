model: time_varying_logit
data: {choices: choices.csv}
spec: {base: "no", period: period, weight: n, frequency_weights: true}
estimation: {draws: 1000, warmup: 400, chains: 2}
