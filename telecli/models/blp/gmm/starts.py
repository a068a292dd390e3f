"""Where a search starts, in units that suit each term."""

import numpy as np

from telecli.models.blp.gmm.inversion import Inversion
from telecli.models.blp.gmm.sample import Sample
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.problem import Problem

_STEEPENING = 1.5
_MOST_STEEPENINGS = 8


def natural_sizes(demand: Demand) -> np.ndarray:
    """For each parameter, the change that spreads utilities by about 1."""
    return sizes_for(demand, term_spreads(demand.x1), term_spreads(demand.x2))


def sizes_for(demand: Demand, linear_spreads: np.ndarray, random_spreads: np.ndarray) -> np.ndarray:
    """The parameters of a lognormal coefficient move its log, whatever the term's unit."""
    layout, weights = demand.layout, abs(demand.agents.weights)
    traits = np.sqrt(np.einsum("ti,tip->p", weights, demand.agents.traits**2) / weights.sum())
    random_spreads = np.where(layout.signs == 0, random_spreads, 1.0)
    spreads = np.ones(len(layout.names))
    spreads[layout.linear] = linear_spreads
    spreads[layout.tastes] = random_spreads[layout.term] * np.where(traits > 0, traits, 1.0)
    return 1 / spreads


def term_spreads(x: np.ndarray) -> np.ndarray:
    """Each column's standard deviation; its size if it is constant."""
    columns = np.ascontiguousarray(x.T)
    spread, size = columns.std(axis=1), abs(columns).max(axis=1)
    return np.where(spread > 1e-9 * size, spread, np.where(size > 0, size, 1.0))


def default_starts(demand: Demand, sizes: np.ndarray, random_spreads: np.ndarray) -> np.ndarray:
    layout, agents = demand.layout, demand.agents
    values, on_price = np.zeros(len(layout.names)), demand.random.uses("prices")
    if not (demand.linear.uses("prices").any() or layout.signs[on_price].any()):
        # Demographics alone must make demand slope down.
        directions = np.sign(np.einsum("ti,tip->p", agents.weights, agents.traits))
        downward = -sizes[layout.tastes] * directions
        values[layout.tastes] = np.where(on_price[layout.term], downward, 0.0)
    values[layout.is_sigma] = sizes[layout.is_sigma] * np.where(on_price, 0.2, 0.5)
    values[layout.is_mean] = -np.log(random_spreads[layout.signs != 0])
    values[layout.rho] = 0.3
    values[layout.outside] = 0.5
    return values


def chosen_starts(problem: Problem, defaults: np.ndarray) -> np.ndarray:
    """The config's values, except a free sigma of 0, which a search could not leave."""
    values, free = problem.settings.starting_from(defaults), problem.settings.free
    return np.where(problem.demand.layout.is_sigma & free & (values == 0), defaults, values)


def starting_values(problem: Problem, sample: Sample) -> np.ndarray:
    demand = problem.demand
    defaults = default_starts(demand, natural_sizes(demand), term_spreads(demand.x2))
    if problem.joint:
        first = problem.settings.starting_from(defaults)
        layout, steep = demand.layout, _price_start(problem, sample, first)
        defaults = np.where(layout.marks(layout.linear) | layout.is_mean, steep, defaults)
    return chosen_starts(problem, defaults)


def scattered(
    demand: Demand, start: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Another start, some way from the first."""
    layout, factors = demand.layout, rng.lognormal(0, 0.7, len(start))
    values = np.where(layout.is_mean, start + np.log(factors), start * factors)
    values[layout.tastes] += (0.2 * sizes * rng.normal(size=len(sizes)))[layout.tastes]
    for block in (layout.rho, layout.outside):
        values[block] = rng.uniform(0.05, 0.9, len(values[block]))
    return values


def _price_start(problem: Problem, sample: Sample, values: np.ndarray) -> np.ndarray:
    """Linear coefficients from the demand moments alone, with a slope that gives positive costs."""
    demand, layout, part = problem.demand, problem.demand.layout, sample.equations[0]
    price_means = layout.is_mean & layout.marks_tastes(demand.random.uses("prices")[layout.term])
    if not (demand.linear.uses("prices").any() or price_means.any()):
        return values
    inversion, values = Inversion(demand, problem.config.estimation, supply=True), values.copy()
    solution, sizes = inversion.solve(values), natural_sizes(demand)[layout.linear]
    if len(solution.failed):
        return values
    scaled = np.linalg.lstsq(part.z.T @ part.x * sizes, part.z.T @ solution.delta[sample.rows])[0]
    linear = scaled * sizes
    slope = (demand.linear.derivative(demand.products, "prices") @ linear).mean()
    values[layout.linear] = -linear if slope > 0 else linear
    if problem.config.spec.cost_form == "log":  # a log needs positive costs
        for _ in range(_MOST_STEEPENINGS):
            if (inversion.solve(values, solution).markups < demand.products["prices"]).all():
                break
            values[layout.linear] *= _STEEPENING
            values[price_means] += np.log(_STEEPENING)
    return values
