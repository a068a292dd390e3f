"""A market worked out in plain NumPy, sharing no formula with the estimator.

Callers compare candidate calling times by their utility; expectations are convolutions on a fine
lattice of tastes; shares are node sums. Time is in minutes, and nothing is the paper's.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

TRUTH = {
    "alpha": 0.11,
    "b": 19.0,
    "lambda": 0.7,
    "sigma_eps": 0.7,
    "c_theta": 0.6,
    "eta.Birch": -0.12,
    "eta.Cedar": 0.08,
    "gamma_1": 0.003,
    "gamma_2": -0.0002,
    "sigma_eta": 0.09,
    "rho_eta": 0.2,
    "sigma_nu": 0.0,
}
CARRIERS = ["Alder", "Birch", "Cedar"]
SERVES = np.array([[1, 1, 0], [1, 1, 1]], bool)  # regions East and West
GROUP_SHARES = np.array([[0.10, 0.25], [0.20, 0.20], [0.15, 0.10]])
TASTE_MEAN, TASTE_SD = np.array([-11.4, -11.2, -11.0]), np.array([0.30, 0.34, 0.32])
MONTHS = [f"{2015 + n // 12}-{n % 12 + 1:02d}" for n in range(30)]
CEDAR_LAUNCH, BASE_MONTH, SURVEY = 4, 14, range(12, 24)
STEP = 0.002
Z = np.arange(-14.4, -7.8, STEP)
SPEC = {
    "survey_year": 2016,
    "base_month": MONTHS[BASE_MONTH],
    "base_carrier": "Alder",
    "unit": "minute",
}


def best_time(z, alpha, b, size, allowances, prices, sizes):
    """Time per receiver, surplus and charges when one time serves all the given legs."""
    share_prices = [0, *(p * n / size for p, n in zip(prices, sizes, strict=True))]
    candidates = [np.exp(z - alpha * b * p) for p in (*share_prices, sum(share_prices))]
    candidates += [np.full_like(z, a / n) for a, n in zip(allowances, sizes, strict=True) if a > 0]
    x = np.array(candidates)
    legs = zip(allowances, prices, sizes, strict=True)
    charges = sum(p * np.maximum(n * x - a, 0) for a, p, n in legs)
    surplus = size * (z + 1 - np.log(x)) * x / b - alpha * charges
    best = surplus.argmax(axis=0), np.arange(len(z))
    return np.array([surplus[best], size * x[best], charges[best]])


def realised(z, alpha, b, fee, allowances, prices, sizes, recognisable=True):
    """Surplus, volume and bill at known tastes."""
    if recognisable:
        legs = zip(allowances, prices, sizes, strict=True)
        surplus, volume, charges = sum(best_time(z, alpha, b, n, [a], [p], [n]) for a, p, n in legs)
    else:
        surplus, volume, charges = best_time(z, alpha, b, sum(sizes), allowances, prices, sizes)
    return surplus - alpha * fee, volume, fee + charges


def plan_sheet(rng):
    rows = []
    for carrier in CARRIERS:
        for first in range(0, len(MONTHS), 3):
            fee, price = rng.lognormal(0, 0.25, 2)
            spell = {"carrier": carrier, "start": MONTHS[first], "end": MONTHS[first + 2]}
            menu = [
                {"plan": "basic", "fee": 4, "price_in": 0.1, "price_off": 0.2},
                {"plan": "pooled", "fee": 14, "price_in": 0.1, "price_off": 0.17, "allowance": 45},
                {"plan": "credit", "fee": 24, "price_in": 0.05, "price_off": 0.13, "deduction": 8},
                {
                    "plan": "split",
                    "fee": 26,
                    "price_in": 0.02,
                    "price_off": 0.09,
                    "allowance_in": 50,
                    "allowance_off": 30,
                },
            ]
            for plan in menu[: 3 if carrier == "Cedar" else 4]:
                row = spell | plan | {"fee": plan["fee"] * fee}
                row |= {name: plan[name] * price for name in ("price_in", "price_off")}
                if carrier == "Birch" and plan["plan"] == "pooled":
                    row |= {name: row[name] / 60 for name in ("price_in", "price_off")}
                    row |= {"unit": "second", "allowance": 45 * 60, "partners": "Cedar"}
                rows.append(row)
    return pd.DataFrame(rows)


class Market:
    def __init__(self, seed=0, **changes):
        rng = np.random.default_rng(seed)
        self.truth = truth = TRUTH | changes
        self.plans = plan_sheet(rng)
        t = np.arange(len(MONTHS))
        self.population, self.other = 9e6 + 1e4 * t, 4e6 - 2e4 * t
        self.price_index, self.residential = 1 + 0.002 * t, 0.8 + 0.002 * t
        self.subscribers = np.array([2.2e6, 1.4e6, 0.5e6]) * rng.lognormal(0, 0.05, (len(t), 3))
        self.subscribers[:CEDAR_LAUNCH, 2] = 0
        self.receivers = self.subscribers.sum(axis=1) + self.other
        trend = truth["gamma_1"] * (t - BASE_MONTH) + truth["gamma_2"] * (t - BASE_MONTH) ** 2
        self.eta_mean = trend[:, None] + [0, truth["eta.Birch"], truth["eta.Cedar"]]
        correlation = np.where(np.eye(3), 1, truth["rho_eta"])
        shocks = rng.multivariate_normal(np.zeros(3), correlation, len(t), method="cholesky")
        self.eta = self.eta_mean + truth["sigma_eta"] * shocks
        density = np.exp(-(((Z - TASTE_MEAN[:, None]) / TASTE_SD[:, None]) ** 2) / 2)
        self.weights = density / density.sum(axis=1, keepdims=True)
        self.people = GROUP_SHARES.T @ self.weights
        self.menus = [self.menu(month, self.plans, self.subscribers[month]) for month in t]
        self.delta = np.array([self.invert(month) for month in t])

    def menu(self, month, plans, subscribers, recognisable=True):
        """(5, K, Z) on the best plan: V, expected bill, its square, realised volume and bill."""
        truth, result = self.truth, np.zeros((5, 3, len(Z)))
        result[0] = -np.inf
        spread = np.hypot(truth["sigma_eta"], truth["sigma_nu"])
        on_sale = plans[(plans["start"] <= MONTHS[month]) & (plans["end"] >= MONTHS[month])]
        for plan in on_sale.fillna({"unit": "minute", "partners": ""}).fillna(0).itertuples():
            k, per_minute = CARRIERS.index(plan.carrier), 60 if plan.unit == "second" else 1
            own = sum(
                subscribers[CARRIERS.index(c)]
                for c in {plan.carrier, *plan.partners.split(";")}
                if c
            )
            own = max(own, 1e-6)
            sizes, money = np.array([own, self.receivers[month] - own]), 1 / self.price_index[month]
            prices = np.array([plan.price_in, plan.price_off]) * per_minute * money
            free = (
                np.array([plan.allowance_in, plan.allowance_off])
                + plan.allowance * sizes / sizes.sum()
            )
            free = free / per_minute + plan.deduction * money * sizes / (sizes @ prices)
            tariff = (
                truth["alpha"],
                truth["b"],
                plan.fee * money,
                free,
                prices,
                sizes,
                recognisable,
            )
            surplus, _, bill = realised(Z + self.eta_mean[month, k], *tariff)
            before = gaussian_filter1d(
                [surplus, bill, bill**2], spread / STEP, truncate=7, mode="nearest"
            )
            after = np.array(realised(Z + self.eta[month, k], *tariff)[1:])
            if truth["sigma_nu"]:
                after = gaussian_filter1d(
                    after, truth["sigma_nu"] / STEP, truncate=7, mode="nearest"
                )
            result[:, k] = np.where(before[0] > result[0, k], [*before, *after], result[:, k])
        return result

    def shares(self, month, surplus, delta):
        """(R, K, Z) choice probabilities, and the (R, Z) log-sum."""
        sigma, offered = self.truth["sigma_eps"], SERVES & (self.subscribers[month] > 0)
        utility = np.where(offered[..., None], (surplus + delta[:, None]) / sigma, -np.inf)
        nest = np.logaddexp.reduce(utility, axis=1, keepdims=True)
        log_sum = np.logaddexp(0, sigma * nest)
        return np.exp(utility - nest + sigma * nest - log_sum), log_sum[:, 0]

    def invert(self, month):
        from scipy.optimize import fsolve

        observed, delta = self.subscribers[month] / self.population[month], np.full(3, -4.0)
        active = observed > 0

        def gap(values):
            delta[active] = values
            shares = self.shares(month, self.menus[month][0], delta)[0]
            return np.log(np.einsum("rkz,rz->k", shares, self.people)[active] / observed[active])

        assert abs(gap(fsolve(gap, delta[active], xtol=1e-11))).max() < 1e-8
        return delta

    def outcomes(self, month, menu=None):
        """Subscribers, volume and revenue by carrier, and consumer surplus per head."""
        menu = self.menus[month] if menu is None else menu
        shares, log_sum = self.shares(month, menu[0], self.delta[month])
        people = np.einsum("rkz,rz->kz", shares, self.people) * self.population[month]
        totals = [(people * values).sum(axis=1) for values in (1, menu[3], menu[4])]
        return *totals, np.sum(log_sum * self.people) / self.truth["alpha"]

    def scenario(self, month, plans, recognisable=True):
        subscribers = self.subscribers[month]
        for _ in range(200):
            result = self.outcomes(month, self.menu(month, plans, subscribers, recognisable))
            if abs(result[0] - subscribers).max() < 20:
                return result
            subscribers = result[0]
        raise AssertionError("the brute force did not settle")

    def spending(self):
        """Equations 17 and 18, term by term."""
        means, variances = [], []
        for weights, regions in zip(self.weights, GROUP_SHARES, strict=True):
            mean, own, deviations = 0, 0, []
            for month in SURVEY:
                surplus, bill, squared = self.menus[month][:3]
                by_region = self.shares(month, surplus, self.delta[month])[0]
                shares = np.tensordot(regions / regions.sum(), by_region, 1)
                monthly = weights @ (shares * bill).sum(axis=0)
                inside = (shares * (squared - 2 * monthly * bill + monthly**2)).sum(axis=0)
                own += weights @ (inside + (1 - shares.sum(axis=0)) * monthly**2)
                deviations.append((shares * bill).sum(axis=0) - monthly)
                mean += monthly
            cross = sum(weights @ (a * b) for a in deviations for b in deviations if a is not b)
            means.append(mean / self.truth["lambda"])
            variances.append((own + self.truth["c_theta"] * cross) / self.truth["lambda"] ** 2)
        return means, variances

    def tables(self):
        usage = [
            (
                MONTHS[t],
                CARRIERS[k],
                self.subscribers[t, k] / self.residential[t],
                volume / self.residential[t],
            )
            for t in range(len(MONTHS))
            for k, volume in enumerate(self.outcomes(t)[1])
            if self.subscribers[t, k] > 0
        ]
        means, variances = self.spending()
        groups = [
            (i + 1, region, GROUP_SHARES[i, r], 2e4 * (i + 1), means[i], variances[i])
            for i in range(3)
            for r, region in enumerate(["East", "West"])
        ]
        market = {"month": MONTHS, "population": self.population, "other_receivers": self.other}
        market |= {"price_index": self.price_index, "residential_share": self.residential}
        coverage = [(CARRIERS[k], ["East", "West"][r]) for r, k in np.argwhere(SERVES)]
        return {
            "plans": self.plans,
            "usage": pd.DataFrame(usage, columns=["month", "carrier", "subscribers", "volume"]),
            "market": pd.DataFrame(market),
            "coverage": pd.DataFrame(coverage, columns=["carrier", "region"]),
            "income_groups": pd.DataFrame(
                groups,
                columns=["group", "region", "share", "income", "spend_mean", "spend_variance"],
            ),
        }

    def config(self, **blocks):
        return {
            "model": "nonlinear_pricing",
            "data": self.tables(),
            "spec": SPEC | {"churn_people": 20_000},
            "parameters": self.truth,
        } | blocks
