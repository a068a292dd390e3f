"""A market for gigabytes in plain NumPy, with quarters, revenue, and no survey."""

import numpy as np
import pandas as pd
from scipy.optimize import fsolve

from tests.models.nonlinear_pricing.brute_supply import Month

TRUTH = {
    "alpha": 0.2,
    "b": 2.0,
    "theta_mean": 1.5,
    "theta_sd": 0.35,
    "sigma_eps": 0.6,
    "eta.Oak": -0.1,
    "eta.Pine": 0.05,
    "gamma_1": 0.012,
    "gamma_2": 0.0,
    "sigma_eta": 0.07,
    "rho_eta": 0.3,
    "sigma_nu": 0.0,
    "sigma_revenue": 0.02,
}
CARRIERS = ["Elm", "Oak", "Pine"]
MONTHS = [f"{2022 + n // 12}-{n % 12 + 1:02d}" for n in range(24)]
QUARTERS = [f"{2022 + n // 4}Q{n % 4 + 1}" for n in range(8)]
BASE_MONTH = 11  # the middle one
TASTES = np.arange(-0.7, 3.9, 0.002)
LINES = 8e6


def plan_sheet(rng):
    """Menus change every four months, so mostly in the middle of a quarter."""
    rows = []
    for carrier in CARRIERS:
        for first in range(0, len(MONTHS), 4):
            fee, price = rng.lognormal(0, 0.15, 2)
            spell = {"carrier": carrier, "start": MONTHS[first], "end": MONTHS[first + 3]}
            beyond = "blocked" if carrier == "Oak" else 0.8 * price
            rows += [
                spell | {"plan": "S", "fee": 10 * fee, "price": 1.2 * price, "allowance": 2},
                spell | {"plan": "M", "fee": 11 * fee, "price": beyond, "allowance": 4.5},
                spell | {"plan": "L", "fee": 11.8 * fee, "price": None, "allowance": "unlimited"},
            ]
    return pd.DataFrame(rows)


def as_tariffs(plans):
    """A block is a price that nobody pays, and no limit is an allowance that nobody uses up."""
    price = plans["price"].replace({"blocked": 100, np.inf: 100}).astype(float).fillna(1.0)
    return plans.assign(
        price_in=price,
        price_off=price,
        allowance=plans["allowance"].replace("unlimited", 1e4).astype(float),
        allowance_in=0.0,
        allowance_off=0.0,
        deduction=0.0,
        network=[()] * len(plans),
    )


class DataMarket:
    def __init__(self):
        rng, t = np.random.default_rng(0), np.arange(len(MONTHS))
        self.plans = plan_sheet(rng)
        self.subscribers = np.array([2.4e6, 1.8e6, 1.2e6]) * rng.lognormal(0, 0.04, (8, 3))
        self.price_index = 1 + 0.01 * np.arange(8)
        qualities = [0, TRUTH["eta.Oak"], TRUTH["eta.Pine"]]
        self.eta_mean = TRUTH["gamma_1"] * (t - BASE_MONTH)[:, None] + qualities
        self.covariance = TRUTH["sigma_eta"] ** 2 * np.where(np.eye(3), 1, TRUTH["rho_eta"])
        self.shocks = rng.multivariate_normal(np.zeros(3), self.covariance, 8, method="cholesky")
        self.revenue_errors = rng.normal(0, TRUTH["sigma_revenue"], (8, 3))
        self.months = [self.month(month) for month in t]
        self.takers = [month.choose(np.ones(3), np.zeros(3))[0] for month in self.months]
        self.volume, self.revenue = self.totals(self.shocks)

    def month(self, t):
        plans = self.plans[(self.plans["start"] <= MONTHS[t]) & (self.plans["end"] >= MONTHS[t])]
        tariffs = as_tariffs(plans)
        tariffs[["fee", "price_in", "price_off"]] /= self.price_index[t // 3]
        density = np.exp(-(((TASTES - TRUTH["theta_mean"]) / TRUTH["theta_sd"]) ** 2) / 2)
        people, serves = LINES * density / density.sum(), np.ones((1, 3), bool)
        month = Month(
            CARRIERS, TRUTH, TASTES, people[None], serves, None, self.eta_mean[t], 1, tariffs
        )
        values = [month.on_plan(plan, np.ones(3), np.zeros(3))[0] for plan in tariffs.itertuples()]
        best = month.expected(np.array(values)).reshape(3, 3, -1).max(axis=1)

        def gap(delta):
            odds = np.exp((best + delta[:, None]) / TRUTH["sigma_eps"])
            nest = odds.sum(axis=0) ** TRUTH["sigma_eps"]
            shares = odds / odds.sum(axis=0) * nest / (1 + nest)
            return np.log(shares @ people / self.subscribers[t // 3])

        month.delta = fsolve(gap, np.zeros(3), xtol=1e-11)
        return month

    def totals(self, shocks):
        """Each quarter's gigabytes and revenue, the latter in the money of its day."""
        monthly = np.zeros((2, len(MONTHS), 3))
        for t, (month, takers) in enumerate(zip(self.months, self.takers, strict=True)):
            eta = self.eta_mean[t] + shocks[t // 3]
            for plan, people in zip(month.tariffs.itertuples(), takers, strict=True):
                _, bill, _, use = month.on_plan(plan, np.ones(3), np.zeros(3), eta)
                bill = bill * self.price_index[t // 3]
                monthly[:, t, CARRIERS.index(plan.carrier)] += use @ people, bill @ people
        return monthly.reshape(2, 8, 3, 3).sum(axis=2)

    def tables(self):
        usage = {
            "quarter": np.repeat(QUARTERS, 3),
            "carrier": CARRIERS * 8,
            "subscribers": self.subscribers.ravel(),
            "volume": self.volume.ravel(),
            "revenue": (self.revenue * np.exp(self.revenue_errors)).ravel(),
        }
        market = {"quarter": QUARTERS, "population": LINES, "price_index": self.price_index}
        return {"plans": self.plans, "usage": pd.DataFrame(usage), "market": pd.DataFrame(market)}

    def config(self, spec=(), **blocks):
        return {
            "model": "nonlinear_pricing",
            "data": self.tables(),
            "spec": {"unit": "GB", **dict(spec)},
            "parameters": TRUTH,
        } | blocks
