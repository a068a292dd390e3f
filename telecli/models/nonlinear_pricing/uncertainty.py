"""Standard errors, and the signs in a user's own data that a fit should not be taken as it is."""

from dataclasses import replace

import numpy as np

from telecli.engines.covariance import delta_method
from telecli.errors import listing
from telecli.messages import Advance, warn
from telecli.models.fitting import errors
from telecli.models.fitting.errors import ErrorKind
from telecli.models.fitting.fit import NoErrors, fitted, without_errors
from telecli.models.nonlinear_pricing import grid
from telecli.models.nonlinear_pricing.likelihood import Likelihood, Solution
from telecli.models.nonlinear_pricing.search import Found, Search
from telecli.models.nonlinear_pricing.supply.margin import pinned_covariance
from telecli.results import Fit

FLAT_VOLUME = 0.1  # dlog Q/deta below this means that most callers sit at their allowance
ON_BOUND = 1e-12


def with_errors(fit: Fit, found: Found, advance: Advance) -> Fit:
    search = Search(found.likelihood, found.vector, "errors", advance)
    space, point, pinned = search.space, search.start, "alpha_from_margin" in fit.state
    lower, upper = space.bounds
    for name in space.free_names[(point <= lower + ON_BOUND) | (point >= upper - ON_BOUND)]:
        warn(f"`{name}` is on its bound, {fit.parameters[name]:g}; its interval is only a guide.")
    information, taste_jacobian = search.sensitivity(point, found.solution)
    searched = space.free_names != "alpha" if pinned else np.ones(len(point), bool)
    of_searched = information[np.ix_(searched, searched)]
    if flat := errors.flat_parameters(of_searched, space.free_names[searched]):
        advice = "Hold one of them in `estimation.fixed`, or add months in which tariffs change."
        return without_errors(fit, NoErrors.NOT_IDENTIFIED, errors.not_identified(flat, advice))
    if pinned:
        covariance = pinned_covariance(search, information)
    else:
        covariance = errors.covariance(ErrorKind.INFORMATION, information)
    jacobian = search.layout.derived_jacobian(found.vector) @ space.jacobian(point)
    state = {"information": information, "taste_errors": delta_method(taste_jacobian, covariance)}
    fit = replace(fit, state=fit.state | state)
    fit = fitted(fit, errors.carried_back(covariance, jacobian), ErrorKind.INFORMATION)
    return fit if pinned else replace(fit, notes=(*fit.notes, *_ridge_note(fit)))


def _ridge_note(fit: Fit) -> list[str]:
    relative = dict(zip(fit.names, fit.std_errors, strict=True))
    relative = {name: relative[name] / fit.parameters[name] for name in ("alpha", "b", "alpha_b")}
    if np.isnan([relative["alpha"], relative["b"]]).any():
        return []
    others = [name for name in ("sigma_eps", "c_theta") if name in fit.names]
    *most, last = "alpha", "b", *others
    return [
        f"{', '.join(most)} and {last} lie along one ridge of the likelihood: here the error of "
        f"alpha is {relative['alpha']:.0%} of it, and that of alpha_b {relative['alpha_b']:.0%}. "
        "Errors along the ridge tend to be too wide, and fixing "
        f"{' or '.join(others)} narrows them."
    ]


def warn_of_solution(likelihood: Likelihood, solution: Solution) -> None:
    problem, market, tastes = likelihood.problem, likelihood.market, solution.unknowns.tastes
    flat = market.active_by_period & (solution.volume_slope < FLAT_VOLUME)
    if flat.any():
        cases = (f"{problem.carriers[k]} {problem.periods[n]}" for n, k in np.argwhere(flat))
        warn(
            f"Most subscribers sit at their allowance in {listing(cases, 4)}, where dlog Q/deta "
            f"falls to {solution.volume_slope[flat].min():.2g}. The likelihood may have local "
            "maxima: raise `estimation.starts`."
        )
    if grid.wider_grid(market.grid, tastes) is not None:
        warn("Tastes pass even the ends of the widened grid, so the results are rough.")
    _, sd = grid.split_tastes(tastes)
    if sd.min() < 2 * market.cell_width:
        warn("A group's SD of taste is under two cells of the grid. Raise `estimation.grid`.")
