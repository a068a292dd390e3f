"""Runs the inversions at one parameter vector after another, each from the last good solution."""

from typing import Any, NamedTuple

import numpy as np

from telecli.engines.runtime import to_device
from telecli.errors import listing
from telecli.models.nonlinear_pricing import inversion
from telecli.models.nonlinear_pricing.problem import Problem


class Unknowns(NamedTuple):
    tastes: np.ndarray  # each group's mean, then each group's log SD
    delta: np.ndarray
    eta: np.ndarray


class Solution(NamedTuple):
    unknowns: Unknowns
    log_likelihood: float
    shocks: np.ndarray  # standardised
    volume_slope: np.ndarray
    for_gradient: tuple

    @property
    def chosen(self) -> Any:
        return self.for_gradient[2]


def first_guess(market: Any, b: float) -> Unknowns:
    n_groups, centre = len(market.group_shares), market.grid.mean()
    tastes = np.repeat([centre + 0.2, np.log(0.3)], n_groups)
    total_volume = market.volume * market.population[:, None]
    per_subscriber = total_volume / np.where(market.active, market.subscribers, np.inf)
    return Unknowns(tastes, -per_subscriber / b, np.zeros(market.active.shape))


class Likelihood:
    def __init__(self, problem: Problem, market: Any, start: Unknowns | None = None) -> None:
        self.problem, self.market, self.last_good = problem, market, start
        self.why_unsolved = ""
        self._on_device = to_device(market)

    def solve(self, vector: np.ndarray, plans_of: Solution | None = None) -> Solution | None:
        """None if an inversion fails, which a search treats as a rejected step.

        Differences must hold the plans of the solution they start from. A plan that wins only
        between two nodes makes a small jump on reaching one, and a search may end on that jump.
        """
        parameters, market = self.problem.layout.unpack(vector), self._on_device
        start = self.last_good or first_guess(self.market, vector[1])
        chosen = plans_of.chosen if plans_of else inversion.choose_plans(parameters, market)
        menu = inversion.menu_of(parameters, market, chosen)
        tastes = inversion.solve_tastes(parameters, market, menu, start.tastes, start.delta)
        if not tastes.converged:
            self.why_unsolved = "no tastes give the survey's mean and variance of spending"
            return None
        delta = inversion.solve_delta(parameters, market, menu, tastes.x, start.delta)
        if self._failed(delta.converged, "no delta gives the subscribers"):
            return None
        eta, value, shocks = inversion.solve_eta(
            parameters, market, menu, tastes.x, delta.x, start.eta
        )
        slope = np.asarray(eta.extra)
        if self._failed(
            np.asarray(eta.converged) & (slope > 0), "no single quality gives the volumes"
        ):
            return None
        self.last_good = Unknowns(np.asarray(tastes.x), np.asarray(delta.x), np.asarray(eta.x))
        parts = (parameters, market, chosen, tastes, delta, eta)
        return Solution(self.last_good, float(value), np.asarray(shocks), slope, parts)

    def gradient(self, solution: Solution) -> np.ndarray:
        return self.problem.layout.pack_gradient(
            inversion.likelihood_gradient(*solution.for_gradient)
        )

    def _failed(self, converged: Any, what: str) -> bool:
        by_month = np.asarray(converged).reshape(len(self.problem.months), -1).all(axis=1)
        if not by_month.all():
            self.why_unsolved = f"{what} of {listing(np.array(self.problem.months)[~by_month])}"
        return not by_month.all()
