"""The model with every bundle listed, a household at a time, in the paper's own parameters."""

import numpy as np


class Enumeration:
    """`design` maps `usage`, `income`, `quality` and `valuation` to DataFrames of their terms."""

    def __init__(self, parameters, design, recent, price, rented, call_price):
        self.values, self.recent, self.call_price = parameters, np.asarray(recent), call_price
        index = {
            block: terms.to_numpy(float) @ [parameters[f"{block}.{term}"] for term in terms]
            for block, terms in design.items()
        }
        self.log_theta, self.h = index["usage"], index["income"]
        self.first, self.second = (side[:-1] for side in np.triu_indices(len(price) + 1))
        self.psi, self.xi = self.of_bundles(index["quality"]), self.of_bundles(index["valuation"])
        old = np.where(rented, 1 + parameters["rho3"], 1 + parameters["rho2"])
        new = np.where(rented, 1 + parameters["rho1"], 1.0)
        self.cost = [self.of_bundles(factor * np.asarray(price)) for factor in (old, new)]

    def of_bundles(self, by_phone):
        with_nil = np.append(by_phone, 0.0)
        return with_nil[self.first] + with_nil[self.second]

    def household(self, n):
        """Every bundle's probability and log usage, and the log denominator: equations 3 to 7."""
        beta, log_theta, h = self.values["beta"], self.log_theta[n], self.h[n]
        log_usage = log_theta + beta * (self.psi - h * self.call_price)
        utility = np.exp(log_usage) / beta - h * self.cost[self.recent[n]]
        utility = self.values["mu"] * (utility + (1 + log_theta) * (self.psi + self.xi))
        weights = np.exp(utility - (top := utility.max()))
        return weights / (total := weights.sum()), log_usage, top + np.log(total)

    def log_likelihood(self, usage, answers):
        """`answers` lists, for each household, the bundles that fit what it says."""
        total, sigma = 0.0, self.values["sigma"]
        for n, fitting in enumerate(answers):
            chance, log_usage, _ = self.household(n)
            error = (np.log(usage[n]) - log_usage[fitting]) / sigma
            total += np.log(
                chance[fitting] @ np.exp(-(error**2) / 2) / (sigma * np.sqrt(2 * np.pi))
            )
        return total
