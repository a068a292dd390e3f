"""Carriers' profits in plain NumPy, from a table of tariffs. No code is shared with the solver.

As in `brute_force`, people compare candidate amounts of use, and expectations are convolutions on
a fine lattice of tastes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tests.models.nonlinear_pricing.brute_force import best_time

DEVIATIONS = (-0.3, -0.1, -0.03, 0.03, 0.1, 0.3)


@dataclass
class Month:
    """`tariffs` has a row per plan, in real money and one unit; `network` lists its carriers."""

    carriers: list
    truth: dict
    tastes: np.ndarray
    people: np.ndarray  # (R, Z), as numbers of people
    serves: np.ndarray  # (R, K)
    delta: np.ndarray
    eta_mean: np.ndarray
    receivers: float
    tariffs: object

    def expected(self, values):
        width = self.truth["sigma_eta"] / (self.tastes[1] - self.tastes[0])
        return gaussian_filter1d(values, width, truncate=6, mode="nearest")

    def on_plan(self, plan, multiplier, sizes, eta=None):
        """Surplus, bill, and the use per receiver within and outside the network."""
        k, alpha = self.carriers.index(plan.carrier), self.truth["alpha"]
        within = max(sum(sizes[self.carriers.index(name)] for name in plan.network), 1e-9)
        legs = np.array([within, self.receivers - within])
        prices = multiplier[k] * np.array([plan.price_in, plan.price_off])
        free = [plan.allowance_in, plan.allowance_off] + plan.allowance * legs / legs.sum()
        if plan.deduction:
            free += multiplier[k] * plan.deduction * legs / (legs @ prices)
        z = self.tastes + (self.eta_mean if eta is None else eta)[k]
        surplus, use, charges = np.stack(
            [
                best_time(z, alpha, self.truth["b"], size, [allowance], [price], [size])
                for size, allowance, price in zip(legs, free, prices, strict=True)
            ],
            axis=1,
        )
        fee = multiplier[k] * plan.fee
        bill = fee + charges.sum(axis=0)
        return surplus.sum(axis=0) - alpha * fee, bill, *(use / legs[:, None])

    def choose(self, multiplier, sizes):
        """(P, Z) subscribers of each plan and taste, and everyone's summed surplus in money."""
        owner = np.array([self.carriers.index(name) for name in self.tariffs["carrier"]])
        values = np.array(
            [self.on_plan(p, multiplier, sizes)[0] for p in self.tariffs.itertuples()]
        )
        values = self.expected(values)
        best = np.array([values[owner == k].max(axis=0) for k in range(len(self.carriers))])
        sigma = self.truth["sigma_eps"]
        utility = np.where(self.serves[..., None], (best + self.delta[:, None]) / sigma, -np.inf)
        nest = np.logaddexp.reduce(utility, axis=1, keepdims=True)
        log_sum = np.logaddexp(0, sigma * nest)
        by_carrier = (np.exp(utility - nest + sigma * nest - log_sum) * self.people[:, None]).sum(0)
        surplus = np.sum(log_sum[:, 0] * self.people) / self.truth["alpha"]
        return np.where(values == best[owner], by_carrier[owner], 0.0), surplus

    def by_carrier(self, by_plan):
        return np.array([by_plan[self.tariffs["carrier"] == k].sum() for k in self.carriers])

    def settled(self, multiplier, sizes):
        for _ in range(300):
            following = self.by_carrier(self.choose(multiplier, sizes)[0])
            if abs(following / sizes - 1).max() < 2e-5:
                return following
            sizes = following
        raise AssertionError("the brute force did not settle")

    def profits(self, multiplier, sizes, subscriber_cost, unit_cost, termination=0.0):
        """People choose with `sizes` in mind, and pay on the sizes that result.

        Termination within one owner cancels in the owner's sum, so every call is charged here.
        """
        takers = self.choose(multiplier, sizes)[0]
        subscribers = self.by_carrier(takers)
        profit = -np.asarray(subscriber_cost) * subscribers
        for plan, people in zip(self.tariffs.itertuples(), takers, strict=True):
            k = self.carriers.index(plan.carrier)
            per_person = self.expected(self.on_plan(plan, multiplier, subscribers)[1:])
            bills, within, outside = per_person @ people
            to_carriers = (
                np.where(np.isin(self.carriers, plan.network), within, outside) * subscribers
            )
            volume = to_carriers.sum() + outside * (self.receivers - subscribers.sum())
            if not plan.network:  # data, which goes to no carrier
                volume, to_carriers = outside, 0 * to_carriers
            profit[k] += bills - unit_cost[k] * volume - termination * to_carriers.sum()
            profit += termination * to_carriers
        return profit

    def assert_no_owner_deviates(self, sizes, owners, *costs, responsive=False):
        """`owners` are lists of carriers' positions. Returns each carrier's profit."""

        def profits(multiplier):
            in_mind = self.settled(multiplier, sizes) if responsive else sizes
            return self.profits(multiplier, in_mind, *costs)

        count = len(self.carriers)
        staying = profits(np.ones(count))
        for owned in owners:
            for k in owned:
                moved = [profits(np.exp(step * np.eye(count)[k])) for step in DEVIATIONS]
                gains = np.array(moved)[:, owned].sum(axis=1) / staying[owned].sum() - 1
                assert gains.max() < 0, (self.carriers[k], gains)
                # The top of a parabola through the nearest tries. Profit is not quite symmetric,
                # and the lattice moves switch points by whole nodes, which leaves about 0.002.
                down, up = gains[DEVIATIONS.index(-0.03)], gains[DEVIATIONS.index(0.03)]
                assert abs(0.03 * (down - up) / (2 * (up + down))) < 0.005, (
                    self.carriers[k],
                    gains,
                )
        return staying
