"""Feasible optimal instruments: the errors' slopes where the errors are 0 (Chamberlain 1987).

This is the approximation of Berry, Levinsohn and Pakes (1999).
"""

from dataclasses import replace

import numpy as np

from telecli.data.changes import column_meant
from telecli.errors import NotConvergedError, listing
from telecli.models.blp.gmm.criterion import Criterion, Point, outcome_slopes
from telecli.models.blp.gmm.inversion import Inversion
from telecli.models.blp.gmm.sample import Sample
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.pricing.equilibrium import solve_prices


def with_optimal_instruments(criterion: Criterion, point: Point) -> Sample:
    problem, sample = criterion.problem, criterion.sample
    errors = np.array(criterion.errors(point))
    demand, delta = _expected_markets(criterion, point, errors)
    inversion = Inversion(demand, problem.config.estimation, supply=problem.joint)
    solution = inversion.derivatives_at(point.values, delta)
    slopes = outcome_slopes(replace(problem, demand=demand), solution, np.arange(len(delta)))[1]
    wanted = sample.free.copy()
    for equation, x, slope in zip(problem.equations, (demand.x1, demand.x3), slopes, strict=False):
        slope[:, equation.parameters] -= x
        wanted[equation.parameters] &= ~equation.exogenous
    precision = np.linalg.inv(np.atleast_2d(np.cov(errors)))
    optimal = np.einsum("ab,bnp->anp", precision, np.array(slopes)[..., wanted])
    # With joint supply, each side's exogenous terms also instrument the other.
    shifters = [equation.x[:, equation.exogenous] for equation in problem.equations]
    equations = [
        equation._replace(excluded=np.column_stack([z, *shifters]), given=())
        for equation, z in zip(problem.equations, optimal, strict=True)
    ]
    free = problem.settings.free
    return Sample.of(problem.demand, equations, free, sample.rows, sample.cluster, sample.surveyed)


def _expected_markets(
    criterion: Criterion, point: Point, errors: np.ndarray
) -> tuple[Demand, np.ndarray]:
    """The markets without their errors: Bertrand prices with joint supply, else fitted ones."""
    problem, rows, values = criterion.problem, criterion.sample.rows, point.values
    demand, layout, part = problem.demand, problem.demand.layout, criterion.sample.equations[0]
    delta, products, fitted = point.solution.delta.copy(), demand.products, {}
    delta[rows] -= errors[0]
    for given in filter(demand.uses, problem.config.spec.endogenous):
        if problem.joint and demand.lineage.is_built_on(given, "prices"):
            continue
        name = column_meant(products.columns, given, "spec.endogenous", demand.lineage)
        fitted[name] = products[name].to_numpy(float, copy=True)
        demeaned = part.absorbed(fitted[name][rows])
        fitted[name][rows] -= demeaned - part.z @ (part.z.T @ demeaned) / len(rows)
    expected = demand.with_columns(**fitted)
    delta = delta + (expected.x1 - demand.x1) @ values[layout.linear]
    if not (np.isfinite(delta).all() and np.isfinite(expected.x2).all()):
        raise NotConvergedError(
            "There are no optimal instruments: a term is undefined at the fitted prices, as with "
            "the log of a negative one. Turn `spec.instruments.optimal` off."
        )
    if not problem.joint:
        shares = np.empty(len(delta))
        expected.map_blocks(
            lambda block: block.store(shares, block.respond().shares), values, delta
        )
        return expected.with_columns(shares=shares), delta
    costs = demand.x3 @ values[layout.costs]
    costs = np.exp(costs) if problem.config.spec.cost_form == "log" else costs
    found = solve_prices(expected, values, delta, costs)
    unsolved = np.intersect1d(np.flatnonzero(~found.converged), demand.padding.group[rows])
    if len(unsolved):
        markets = listing(demand.markets[t] for t in unsolved)
        raise NotConvergedError(
            f"There are no optimal instruments: market {markets} has no expected prices at the "
            "first estimates. Turn `spec.instruments.optimal` off."
        )
    solved = found.converged[demand.padding.group]
    expected = expected.with_columns(
        prices=np.where(solved, found.prices, products["prices"]),
        shares=np.where(solved, found.shares, products["shares"]),
    )
    return expected, np.where(solved, found.delta, delta)
