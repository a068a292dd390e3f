"""Calls of the model's kernels on placeholders, in the order in which a job will need them.

Handed to `compiling_ahead`, they keep every core compiling while the job waits for its first.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from telecli.models.nonlinear_pricing import equilibrium, gradient, inversion, menus, spending
from telecli.models.nonlinear_pricing.economics import Subscription
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.inversion import Subscribers, Totals, Volumes

Rehearsals = list[Callable[[], Any]]


def _zeros(*shape: int, dtype: type = float) -> Any:
    return np.zeros(shape, dtype)


class Placeholders:
    """Only the shapes of the calibration matter."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration, market = calibration, calibration.market
        self.parameters, self.arrays = calibration.parameters, market.without_tariffs()
        self.preferences = self.parameters.preferences
        self.options = {"recognisable": calibration.recognisable}
        (months, regions, carriers), nodes = market.serves.shape, len(market.grid)
        self.by_month, self.people = _zeros(months, carriers), _zeros(regions, nodes)
        self.best = _zeros(months, carriers, nodes, dtype=int)
        surplus = _zeros(*self.best.shape)
        self.plans = calibration.plans(market.subscribers)
        pieces = menus.Pieces(_zeros(len(self.plans), *surplus.shape), _zeros(2, *surplus.shape))
        self.menu = menus.Menu(surplus, pieces, _zeros(3, *surplus.shape))
        by_region = _zeros(months, 1, regions, nodes)
        self.choice = Subscription(by_region.repeat(carriers, axis=1), by_region, by_region)

    def for_menus(self) -> Rehearsals:
        market = self.calibration.market
        choice = self.plans, market.tariffs.on_sale, self.preferences, market.grid
        chosen = self.menu.pieces.terms, self.best, self.preferences, market.grid
        return [
            partial(menus.choose_plans, *choice, **self.options),
            partial(menus.menu_of, *chosen, **self.options),
        ]

    def for_outcomes(self) -> Rehearsals:
        return [partial(equilibrium.outcomes, self.calibration.setting, self.menu, **self.options)]

    def for_scenario(self) -> Rehearsals:
        point = self.calibration.setting, self.calibration.months(self.by_month, self.best, 0)
        sizes = partial(equilibrium.follow_subscribers, *point, **self.options)
        return [sizes, *self.for_menus(), *self.for_outcomes()]

    def for_shares_and_spending(self) -> Rehearsals:
        point = (
            self.parameters.sigma_eps,
            self.arrays,
            self.menu.surplus,
            self.people,
            self.by_month,
        )
        calls: Rehearsals = [partial(inversion.solve_delta, *point)]
        if self.arrays.survey is not None:
            _, carriers, nodes = self.best.shape
            bills = _zeros(2, spending.MONTHS, carriers, 1, nodes)
            calls += [
                partial(spending.regional_bills, *point, bills),
                partial(spending.survey_bills, self.preferences, self.arrays, self.menu.pieces),
            ]
        return calls

    def for_volumes_and_gradient(self) -> Rehearsals:
        parameters, arrays, menu, choice = self.parameters, self.arrays, self.menu, self.choice
        (months, carriers), shock = self.by_month.shape, np.zeros(arrays.volume.shape)
        inverse = _zeros(months, carriers, carriers)
        converged = _zeros(months, dtype=bool)
        shares = Subscribers(self.by_month, converged, inverse, choice, menu.surplus)
        volumes = Volumes.of(parameters, arrays, menu.pieces, menu.surplus)
        by_totals, by_menu = Totals(shock, shock, shock), [(menu.surplus, menu.pieces.reach)]
        choices = parameters.sigma_eps, menu.surplus, self.people, shares, choice.within
        calls: Rehearsals = [
            partial(inversion.solve_shocks, volumes, shock),
            partial(
                gradient.through_volumes, volumes, choice, self.people, shock, shock, by_totals
            ),
        ]
        if arrays.survey is not None:
            by_menu.append((menu.surplus, menu.pieces.reach))  # the survey's own part
            by_regions = _zeros(2, spending.MONTHS, *self.people.shape)
            point = self.preferences, arrays, menu.pieces, choice, by_regions
            calls.append(partial(gradient.through_bills, *point))
        return [
            *calls,
            partial(gradient.through_menu, self.preferences, menu, self.best, arrays.grid, by_menu),
            partial(gradient.through_subscription, *choices),
        ]
