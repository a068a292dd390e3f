"""Maximum likelihood (equation 21), its standard errors, and the parametric bootstrap."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from telecli.engines import covariance as cov
from telecli.engines.search import Optimum, failure_text
from telecli.errors import NotConvergedError, listing
from telecli.messages import Advance, inform, progress, warn
from telecli.models.nonlinear_pricing import income
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.likelihood import Likelihood, Solution, Unknowns
from telecli.models.nonlinear_pricing.parameters import DERIVED, with_derived
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.search import Search, default_start, match_qualities
from telecli.models.nonlinear_pricing.simulator import draw_eta
from telecli.models.resampling import resampling_counts
from telecli.results import Fit

GRID_REACH = 4.5  # SDs of taste that the grid must cover
MOST_WIDENINGS = 3
FLAT_VOLUME = 0.1
# Tried in turn when the inversions fail at the default start; see `default_start`.
_RESCUE_SCALES = (
    [1, 1, 1, 1, 1],
    [0.5, 1, 1.5, 1, 0.6],
    [2, 1, 0.6, 1, 0.4],
    [0.25, 0.5, 1, 1.4, 1.2],
)


class Found(NamedTuple):
    search: Search
    optimum: Optimum
    solution: Solution


def estimate(problem: Problem) -> Fit:
    if not problem.settings.free.any():
        fixed = problem.settings.starting_from(np.zeros(len(problem.layout.names)))
        return replace(_fit_at(problem, fixed), error_kind="none, as every parameter is fixed")
    with progress("Likelihood evaluations") as advance:
        found = _best_of_starts(problem, advance)
        for attempt in range(MOST_WIDENINGS):
            market = found.search.likelihood.market
            if (grid := _wider_grid(market.grid, found.solution.unknowns.tastes)) is None:
                break
            inform(f"Tastes reach the end of the grid. Fitting again on {len(grid) - 1} cells.")
            likelihood = Likelihood(problem, market._replace(grid=grid), found.solution.unknowns)
            start = found.search.vector(found.optimum.x)
            found = _search_from(likelihood, start, f"wider {attempt}", advance)
        return _with_errors(problem, found)


def evaluate(problem: Problem) -> Fit:
    return _fit_at(problem, problem.settings.to_evaluate())


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    calibration = Calibration.of(problem, fit)
    eta = draw_eta(calibration.parameters, rng)
    volume = replace(calibration, eta=eta).observed().volume
    market = calibration.market._replace(volume=np.where(problem.market.active, volume, 1.0))
    if problem.survey is not None:
        counts = resampling_counts(np.arange(len(problem.survey)), rng)
        groups = income.survey_groups(
            problem.survey, problem.regions, len(market.group_shares), counts
        )
        market = market._replace(group_shares=groups.shares, spending=groups.spending)
    likelihood = Likelihood(problem, market, Unknowns(calibration.tastes, calibration.delta, eta))
    search = Search(likelihood, fit.estimates[: -len(DERIVED)], "draw")
    failure, vector = "", search.anchor
    if search.free.any():
        optimum = search.descend(
            search.start, fit.state["information"], search.options.max_iterations
        )
        failure, vector = failure_text(optimum), search.vector(optimum.x)
    # Tables and scenarios describe the observed market, so its own shocks return.
    observed = Unknowns(calibration.tastes, calibration.delta, calibration.eta)
    likelihood = Likelihood(problem, market._replace(volume=problem.market.volume), observed)
    return _fit(likelihood, vector, _solved(likelihood, vector), failure)


def bootstrap_method(problem: Problem) -> str:
    survey = (
        "Survey households are resampled."
        if problem.survey is not None
        else "The income groups are held fixed, so survey error is left out."
    )
    return f"Parametric: redraws the quality shocks, and with them the volumes. {survey}"


def _solved(likelihood: Likelihood, vector: np.ndarray) -> Solution:
    if (solution := likelihood.solve(vector)) is None:
        raise _unsolved(likelihood, "these parameters")
    return solution


def _unsolved(likelihood: Likelihood, where: str) -> NotConvergedError:
    return NotConvergedError(
        f"The model cannot match the data at {where}: {likelihood.why_unsolved}. Check that "
        "spending is yearly and per person, that fees are monthly, and that prices and volumes "
        "use `spec.unit`; or try other values of alpha, b, lambda and c_theta."
    )


def _twice_as_wide(market: Any) -> Any:
    low, high = market.grid[[0, -1]]
    half = (high - low) / 2
    return market._replace(grid=np.linspace(low - half, high + half, 2 * len(market.grid) - 1))


def _wider_grid(grid: np.ndarray, tastes: np.ndarray) -> np.ndarray | None:
    """None if the grid is wide enough. The cells keep their width."""
    mean, sd = tastes[: len(tastes) // 2], np.exp(tastes[len(tastes) // 2 :])
    centres = mean, mean + 2 * sd**2  # squared bills grow like exp(2 theta), which shifts weight up
    if (centres[0] - GRID_REACH * sd).min() >= grid[0] and (
        centres[1] + GRID_REACH * sd
    ).max() <= grid[-1]:
        return None
    low, high = (
        (centres[0] - (GRID_REACH + 1) * sd).min(),
        (centres[1] + (GRID_REACH + 1) * sd).max(),
    )
    width = grid[1] - grid[0]
    cells = np.clip(16 * int(np.ceil((high - low) / width / 16)), len(grid) - 1, 4 * len(grid))
    return (low + high) / 2 + width * (np.arange(cells + 1) - cells / 2)


def _fit_at(problem: Problem, vector: np.ndarray) -> Fit:
    likelihood = Likelihood(problem, problem.market)
    if (solution := likelihood.solve(vector)) is None:
        solution = _solved(
            likelihood := Likelihood(problem, _twice_as_wide(problem.market)), vector
        )
    for _ in range(MOST_WIDENINGS):
        if (grid := _wider_grid(likelihood.market.grid, solution.unknowns.tastes)) is None:
            break
        likelihood = Likelihood(problem, problem.market._replace(grid=grid), solution.unknowns)
        solution = _solved(likelihood, vector)
    _warn_of_solution(likelihood, solution)
    return _fit(likelihood, vector, solution, "")


def _best_of_starts(problem: Problem, advance: Advance) -> Found:
    rng, results = np.random.default_rng(problem.config.seed), []
    for number in range(problem.config.estimation.starts):
        scale = np.exp(rng.normal(0, [0.6, 0.4, 0.2, 0.4, 0.2])) if number else np.ones(5)
        try:
            results.append(
                _search_from(*_feasible_start(problem, scale), f"start {number}", advance)
            )
        except NotConvergedError as error:
            if problem.config.estimation.starts == number + 1 and not results:
                raise
            warn(f"Start {number + 1} failed. {error}")
    values = [found.solution.log_likelihood for found in results]
    if np.ptp(values) > 1:
        warn(f"The starts ended at log-likelihoods from {min(values):,.2f} to {max(values):,.2f}.")
    return results[int(np.argmax(values))]


def _feasible_start(problem: Problem, scale: np.ndarray) -> tuple[Likelihood, np.ndarray]:
    for market in (problem.market, _twice_as_wide(problem.market)):
        for rescue in _RESCUE_SCALES:
            likelihood = Likelihood(problem, market)
            start = match_qualities(likelihood, default_start(likelihood, scale * rescue))
            if start is not None:
                return likelihood, start
    raise _unsolved(likelihood, "the starting values")


def _search_from(likelihood: Likelihood, start: np.ndarray, name: str, advance: Advance) -> Found:
    search = Search(likelihood, start, name, advance)
    optimum = search.run()
    return Found(search, optimum, _solved(likelihood, search.vector(optimum.x)))


def _fit(likelihood: Likelihood, vector: np.ndarray, solution: Solution, failure: str) -> Fit:
    problem, names = likelihood.problem, (*likelihood.problem.layout.names, *DERIVED)
    state = solution.unknowns._asdict() | {
        "volume_slope": solution.volume_slope,
        "grid": likelihood.market.grid,
        "group_shares": likelihood.market.group_shares,
        "taste_errors": np.full(len(solution.unknowns.tastes), np.nan),
    }
    return Fit(
        names=names,
        estimates=with_derived(vector)[0],
        covariance=np.full((len(names), len(names)), np.nan),
        objective=solution.log_likelihood,
        n_obs=int(problem.market.active.sum()),
        n_free=int(problem.settings.free.sum()),
        error_kind="none, as the search did not converge"
        if failure
        else "none, as nothing was estimated",
        failure=failure,
        notes=(f"sigma_eta is a standard deviation; its square is {vector[-3] ** 2:.4g}.",),
        state=state,
    )


def _with_errors(problem: Problem, found: Found) -> Fit:
    search, optimum, solution = found
    vector, free = search.vector(optimum.x), search.free
    names = np.array(problem.layout.names)[free]
    _warn_of_solution(search.likelihood, solution)
    fit = _fit(search.likelihood, vector, solution, failure_text(optimum))
    if not fit.converged:
        return fit
    for name in names[(optimum.x <= search.lower) | (optimum.x >= search.upper)]:
        warn(f"`{name}` is on its bound, {fit.parameters[name]:g}; its interval is only a guide.")
    information, taste_jacobian = search.sensitivity(optimum.x, solution)
    inverse = cov.inverse_information(information)
    if np.isnan(inverse).any():
        failure = (
            f"The data do not identify {listing(names[cov.flat_direction(information)])}. Hold one "
            "of them in `estimation.fixed`, or add months in which tariffs change."
        )
        return replace(fit, failure=failure, error_kind="none, as the model is not identified")
    jacobian = (with_derived(vector)[1] * problem.layout.slopes(vector))[:, free]
    moves = jacobian.any(axis=1)
    covariance = cov.with_fixed(jacobian[moves] @ inverse @ jacobian[moves].T, moves)
    state = {"information": information, "taste_errors": cov.delta_method(taste_jacobian, inverse)}
    fit = replace(
        fit, covariance=covariance, error_kind="information matrix", state=fit.state | state
    )
    return replace(fit, notes=(*fit.notes, *_ridge_note(fit)))


def _ridge_note(fit: Fit) -> list[str]:
    errors = dict(zip(fit.names, fit.std_errors, strict=True))
    if np.isnan([errors["alpha"], errors["b"]]).any():
        return []
    return [
        "alpha, b, sigma_eps and c_theta lie along one ridge of the likelihood: here the error of "
        f"alpha is {errors['alpha'] / fit.estimates[0]:.0%} of it, and that of alpha_b "
        f"{errors['alpha_b'] / fit.parameters['alpha_b']:.0%}. Errors along the ridge tend to be "
        "too wide, and fixing sigma_eps or c_theta narrows them."
    ]


def _warn_of_solution(likelihood: Likelihood, solution: Solution) -> None:
    market, tastes = likelihood.market, solution.unknowns.tastes
    slopes = likelihood.problem.by_carrier_and_month(slope=solution.volume_slope)
    if len(flat := slopes[slopes["slope"] < FLAT_VOLUME]):
        cases = listing(flat["carrier"] + " " + flat["month"], 4)
        warn(
            f"Most callers sit at their allowance in {cases}, where dlog Q/deta falls to "
            f"{flat['slope'].min():.2g}. The likelihood may have local maxima: raise "
            "`estimation.starts`."
        )
    if _wider_grid(market.grid, tastes) is not None:
        warn("Tastes pass even the ends of the widened grid, so the results are rough.")
    if np.exp(tastes[len(tastes) // 2 :].min()) < 2 * (market.grid[1] - market.grid[0]):
        warn("A group's SD of taste is under two cells of the grid. Raise `estimation.grid`.")
