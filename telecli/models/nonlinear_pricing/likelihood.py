"""Runs the inversions at one parameter vector after another, each from the last good solution."""

from typing import Any, NamedTuple

import jax
import numpy as np

from telecli.engines.roots import Root
from telecli.engines.runtime import to_device
from telecli.errors import NotConvergedError, listing
from telecli.models.nonlinear_pricing import inversion
from telecli.models.nonlinear_pricing.calls import Plan
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.gradient import Roots, likelihood_gradient
from telecli.models.nonlinear_pricing.market import Market
from telecli.models.nonlinear_pricing.problem import Problem


class Unknowns(NamedTuple):
    tastes: np.ndarray  # each group's mean, then each group's log SD
    delta: np.ndarray  # (T, K)
    eta: np.ndarray  # (T, K)


class Solution(NamedTuple):
    unknowns: Unknowns
    log_likelihood: float
    residuals: Any  # `inversion.Residuals` of NumPy arrays
    volume_slope: np.ndarray  # (N, K) dlog Q/deta
    for_gradient: Roots

    @property
    def chosen(self) -> Plan:
        return self.for_gradient.chosen

    @property
    def shocks(self) -> np.ndarray:
        return self.residuals.standard_quality


def first_guess(market: Market, b: Any) -> Unknowns:
    n_groups, centre = len(market.group_shares), market.grid.mean()
    tastes = np.repeat([centre + 0.2, np.log(0.3)], n_groups)
    per_subscriber = market.monthly_use() / np.where(market.active, market.subscribers, np.inf)
    return Unknowns(tastes, -per_subscriber / b, np.zeros(market.active.shape))


class Likelihood:
    """A `least_slope` above 0 gives a smoother stand-in for the likelihood."""

    def __init__(
        self,
        problem: Problem,
        market: Market,
        start: Unknowns | None = None,
        least_slope: float = 0.0,
    ) -> None:
        self.problem, self.market, self.last_good = problem, market, start
        self.least_slope = least_slope
        self.why_unsolved = ""
        self._on_device = to_device(market)

    def on_grid(self, grid: np.ndarray) -> "Likelihood":
        return Likelihood(self.problem, self.market._replace(grid=grid), self.last_good)

    def solve(self, vector: np.ndarray, plans_of: Solution | None = None) -> Solution | None:
        """None if an inversion fails, which a search treats as a rejected step.

        Differences must hold the plans of the solution they start from. A plan that wins only
        between two nodes makes a small jump on reaching one, and a search may end on that jump.
        """
        parameters, market = self.problem.layout.unpack(vector), self._on_device
        parameters = parameters._replace(least_slope=np.float64(self.least_slope))
        start = self.last_good or first_guess(self.market, parameters.b)
        chosen = plans_of.chosen if plans_of else inversion.choose_plans(parameters, market)
        menu = inversion.menu_of(parameters, market, chosen)
        if market.survey is None:
            stated: Any = np.array([parameters.theta_mean, np.log(parameters.theta_sd)])
            tastes = Root(stated, extra=None, converged=to_device(True))
        else:
            tastes = inversion.solve_tastes(parameters, market, menu, start.tastes, start.delta)
        if not tastes.converged:
            self.why_unsolved = "no tastes give the survey's mean and variance of spending"
            return None
        delta = inversion.solve_delta(parameters, market, menu, tastes.x, start.delta)
        if failed := _unsolved_among(self.problem.months, delta.converged):
            self.why_unsolved = f"no delta gives the subscribers of {listing(failed)}"
            return None
        eta, value, residuals = inversion.solve_eta(
            parameters, market, menu, tastes.x, delta.x, self.market.period_means(start.eta)
        )
        slope = np.asarray(eta.extra)
        if failed := _unsolved_among(self.problem.periods, np.asarray(eta.converged) & (slope > 0)):
            self.why_unsolved = f"no single quality gives the volumes of {listing(failed)}"
            return None
        monthly_eta = self.market.monthly_quality(np.asarray(eta.x), parameters.eta_mean)
        self.last_good = Unknowns(np.asarray(tastes.x), np.asarray(delta.x), monthly_eta)
        roots = Roots(parameters, market, chosen, menu, tastes, delta, eta)
        return Solution(self.last_good, float(value), jax.device_get(residuals), slope, roots)

    def solved(self, vector: np.ndarray) -> Solution:
        if (solution := self.solve(vector)) is None:
            raise self.unsolved("these parameters")
        return solution

    def unsolved(self, where: str) -> NotConvergedError:
        spending, tastes = "", "theta_mean and theta_sd"
        if self.market.survey is not None:
            spending, tastes = "that spending is yearly and per person, ", "lambda and c_theta"
        return NotConvergedError(
            f"The model cannot match the data at {where}: {self.why_unsolved}. Check {spending}"
            f"that fees are monthly, that `volume` is the {self.problem.period}'s total, and that "
            f"prices and volumes use `spec.unit`; or try other values of alpha, b, {tastes}."
        )

    def gradient(self, solution: Solution) -> np.ndarray:
        by_field = likelihood_gradient(solution.for_gradient)
        return self.problem.layout.pack_gradient(by_field)

    def calibration(self, solution: Solution) -> Calibration:
        return Calibration(solution.for_gradient.parameters, self.market, *solution.unknowns)


def _unsolved_among(labels: list[str], converged: Any) -> list[str]:
    """`converged` has a row for each label."""
    all_carriers = np.asarray(converged).reshape(len(labels), -1).all(axis=1)
    return np.array(labels)[~all_carriers].tolist()
