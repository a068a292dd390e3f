"""Runs the inversions at one parameter vector after another, each from the last good solution."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from telecli.engines.runtime import to_device
from telecli.errors import NotConvergedError, listing
from telecli.models.nonlinear_pricing import inversion, menus
from telecli.models.nonlinear_pricing.density import Density, Residuals
from telecli.models.nonlinear_pricing.economics import Parameters
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.gradient import Solved, likelihood_gradient
from telecli.models.nonlinear_pricing.market import Market
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.spending import Spending


class Unknowns(NamedTuple):
    tastes: np.ndarray  # each group's mean, then each group's log SD
    delta: np.ndarray  # (T, K)
    eta: np.ndarray  # (T, K)


class Solution(NamedTuple):
    unknowns: Unknowns
    log_likelihood: float
    residuals: Residuals
    volume_slope: np.ndarray  # (N, K) dlog Q/deta
    for_gradient: Solved

    @property
    def best(self) -> Array:
        """(T, K, G) plan numbers."""
        return self.for_gradient.best

    @property
    def shocks(self) -> np.ndarray:
        return self.residuals.standard_quality


class _UnsolvedError(Exception):
    """Says which inversion failed."""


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
        self._on_device = to_device(market.without_tariffs())
        self._plans, self._on_sale = to_device(
            (market.plans(market.subscribers), market.tariffs.on_sale)
        )

    def on_grid(self, grid: np.ndarray) -> "Likelihood":
        return Likelihood(self.problem, self.market._replace(grid=grid), self.last_good)

    def solve(self, vector: np.ndarray) -> Solution | None:
        """None if an inversion fails, which a search treats as a rejected step."""
        parameters = self.problem.layout.unpack(vector)
        start = self.last_good or first_guess(self.market, parameters.b)
        point = self._plans, self._on_sale, parameters.preferences, self._on_device.grid
        try:
            solution = self._solve(parameters, start, menus.choose_plans(*point, recognisable=True))
        except _UnsolvedError as error:
            self.why_unsolved = str(error)
            return None
        self.last_good = solution.unknowns
        return solution

    def beside(self, solution: Solution, vector: np.ndarray) -> Solution | None:
        """A small step from a solution, for differences. Several may be taken at once.

        It holds the solution's plans. A plan that wins only between two nodes makes a small jump
        on reaching one, and a search may end on that jump.
        """
        try:
            return self._solve(self.problem.layout.unpack(vector), solution.unknowns, solution.best)
        except _UnsolvedError:
            return None

    def _solve(self, parameters: Parameters, start: Unknowns, best: Array) -> Solution:
        market, arrays = self.market, self._on_device
        chosen = menus.pick_plans(self._plans, best)
        menu = menus.menu_of(chosen, best, parameters.preferences, arrays.grid, recognisable=True)
        survey = None
        if market.survey is None:
            tastes = np.array([parameters.theta_mean, np.log(parameters.theta_sd)])
        else:
            survey = Spending(parameters, market, arrays, menu).solve(start.tastes, start.delta)
            if not survey.converged:
                raise _UnsolvedError("no tastes give the survey's mean and variance of spending")
            tastes = survey.x
        people = market.people_at_nodes(tastes)
        shares = inversion.solve_delta(
            parameters.sigma_eps, arrays, menu.surplus, people, start.delta
        )
        if failed := _unsolved_among(self.problem.months, shares.converged):
            raise _UnsolvedError(f"no delta gives the subscribers of {listing(failed)}")
        volumes = inversion.Volumes.of(parameters, arrays, menu.pieces, shares.weights)
        guess = market.period_means(start.eta - parameters.eta_mean)
        shock, totals, converged = jax.device_get(inversion.solve_shocks(volumes, guess))
        if failed := _unsolved_among(self.problem.periods, converged & (totals.slope > 0)):
            raise _UnsolvedError(f"no single quality gives the volumes of {listing(failed)}")
        eta = parameters.eta_mean + market.in_each_month(shock)
        density = Density(parameters, market, shock, totals, self.least_slope)
        return Solution(
            unknowns=Unknowns(tastes, np.asarray(shares.delta), eta),
            log_likelihood=density.log(),
            residuals=density.residuals,
            volume_slope=totals.slope / totals.volume,
            for_gradient=Solved(density, best, menu, tastes, survey, people, shares, volumes),
        )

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
        return Calibration(
            solution.for_gradient.density.parameters, self.market, *solution.unknowns
        )


def _unsolved_among(labels: list[str], converged: Any) -> list[str]:
    """`converged` has a row for each label."""
    all_carriers = np.asarray(converged).reshape(len(labels), -1).all(axis=1)
    return np.array(labels)[~all_carriers].tolist()
