"""Standard errors, and the signs in a user's own data that a fit should not be taken as it is."""

from dataclasses import replace

import numpy as np

from telecli.engines.covariance import delta_method
from telecli.messages import Advance, warn
from telecli.models.fitting import errors
from telecli.models.fitting.errors import ErrorKind
from telecli.models.fitting.fit import NoErrors, fitted, without_errors
from telecli.models.nonlinear_pricing import grid
from telecli.models.nonlinear_pricing.bunching import warn_if_bunched
from telecli.models.nonlinear_pricing.likelihood import Likelihood, Solution
from telecli.models.nonlinear_pricing.parameters import LEAST_PERIODS_FOR_NEGATIVE_RHO
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.search import Found, Search
from telecli.models.nonlinear_pricing.supply.margin import pinned_covariance
from telecli.results import Fit

ON_BOUND = 1e-12
NOTABLE_BIAS = 0.6  # in standard errors. It leaves a 95% interval about 91% coverage
FALSE_PEAK = 0.15  # the variance of the shocks' mean, as a share of that of independent shocks
UNKNOWN_ALPHA = 2.0  # an error of alpha, as a share of it, that leaves even its order open
LOOSE_ALPHA = 0.5  # an error of alpha, as a share of it, that a margin has done little for


def with_errors(fit: Fit, found: Found, advance: Advance) -> Fit:
    search = Search(found.likelihood, found.vector, "errors", advance)
    space, point, pinned = search.space, search.start, "alpha_from_margin" in fit.state
    lower, upper = space.bounds
    on_bound = (point <= lower + ON_BOUND) | (point >= upper - ON_BOUND)
    meaning = "the errors take it as fixed" if pinned else "its interval is only a guide"
    for name in space.free_names[on_bound]:
        warn(f"`{name}` is on its bound, {fit.parameters[name]:g}; {meaning}.")
    _warn_if_short(fit, found.likelihood.problem)
    information, taste_jacobian = search.sensitivity(point, found.solution)
    searched = space.free_names != "alpha" if pinned else np.ones(len(point), bool)
    of_searched = information[np.ix_(searched, searched)]
    if flat := errors.flat_parameters(of_searched, space.free_names[searched]):
        advice = "Hold one of them in `estimation.fixed`, or add months in which tariffs change."
        return without_errors(fit, NoErrors.NOT_IDENTIFIED, errors.not_identified(flat, advice))
    jacobian = search.layout.derived_jacobian(found.vector) @ space.jacobian(point)
    if pinned:
        covariance = pinned_covariance(search, information, moving=~on_bound)
        jacobian[:, on_bound] = 0.0
    else:
        covariance = errors.covariance(ErrorKind.INFORMATION, information)
    state = {"information": information, "taste_errors": delta_method(taste_jacobian, covariance)}
    fit = replace(fit, state=fit.state | state)
    fit = fitted(fit, errors.carried_back(covariance, jacobian), ErrorKind.INFORMATION)
    if not pinned:
        if _relative_error(fit, "alpha") > UNKNOWN_ALPHA:
            warn(
                "The data say almost nothing about `alpha`, on which surplus and margins rest. Fix "
                "it or `sigma_eps`, give `spec.supply.margin`, or add periods with other tariffs."
            )
        return replace(fit, notes=(*fit.notes, *_ridge_note(fit)))
    if "sigma_eps" in space.free_names:
        _warn_if_margin_says_little(fit, at_bound="sigma_eps" in space.free_names[on_bound])
    return fit


def _relative_error(fit: Fit, name: str) -> float:
    return fit.std_errors[fit.names.index(name)] / fit.parameters[name]


def _warn_if_short(fit: Fit, problem: Problem) -> None:
    periods, noun = len(problem.periods), problem.period
    # Fitted parameters absorb part of the shocks, so their variance is 1 - P / N of the truth.
    shortfall = 1 - np.sqrt(1 - fit.n_free / fit.n_obs)
    in_errors = shortfall * np.sqrt(2 * fit.n_obs)
    if in_errors > NOTABLE_BIAS and "sigma_eta" not in problem.settings.fixed:
        warn(
            f"With {fit.n_obs} carrier-{noun}s for {fit.n_free} parameters, `sigma_eta` and the "
            f"standard errors tend to be about {shortfall:.0%} too small, and `rho_eta` too low. "
            f"Their intervals cover less often than 95%; more {noun}s would help."
        )
    if "rho_eta" in problem.settings.fixed:
        return
    common_variance = 1 + (len(problem.carriers) - 1) * fit.parameters["rho_eta"]
    if periods < LEAST_PERIODS_FOR_NEGATIVE_RHO:
        warn(
            f"With only {periods} {noun}s `rho_eta` is kept at 0 or above, since the likelihood "
            "has a false peak at its lowest value."
        )
    elif common_variance < FALSE_PEAK:
        warn(
            f"`rho_eta` is near its lowest value, where {periods} {noun}s can give the likelihood "
            "a false peak with errors that are far too small. Compare with `estimation.fixed: "
            "{rho_eta: 0}`."
        )


def _warn_if_margin_says_little(fit: Fit, *, at_bound: bool) -> None:
    if at_bound or _relative_error(fit, "alpha") > LOOSE_ALPHA:
        warn(
            "Margins follow `alpha` over `sigma_eps`, so while `sigma_eps` is free it undoes much "
            "of what `spec.supply.margin` does to `alpha`. If you know how closely carriers "
            "substitute, hold `sigma_eps` in `estimation.fixed`."
        )


def _ridge_note(fit: Fit) -> list[str]:
    relative = {name: _relative_error(fit, name) for name in ("alpha", "b", "alpha_b")}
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
    market, tastes = likelihood.market, solution.unknowns.tastes
    warn_if_bunched(likelihood, solution)
    if grid.wider_grid(market.grid, tastes) is not None:
        warn("Tastes pass even the ends of the widened grid, so the results are rough.")
    _, sd = grid.split_tastes(tastes)
    if sd.min() < 2 * market.cell_width:
        warn("A group's SD of taste is under two cells of the grid. Raise `estimation.grid`.")
