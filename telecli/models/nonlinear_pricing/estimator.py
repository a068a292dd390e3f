"""Maximum likelihood (equation 21), and the parametric bootstrap."""

from dataclasses import replace

import numpy as np

from telecli.engines.ahead import compiling_ahead
from telecli.engines.search import failure_text
from telecli.errors import NotConvergedError
from telecli.messages import Advance, inform, progress, warn
from telecli.models.fitting.fit import unfitted
from telecli.models.fitting.maximise import best_of
from telecli.models.nonlinear_pricing import bunching, grid, income, starts
from telecli.models.nonlinear_pricing.compiling import Placeholders, Rehearsals
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.likelihood import Likelihood, Solution, Unknowns, first_guess
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.search import Found, Search
from telecli.models.nonlinear_pricing.shocks import redrawn
from telecli.models.nonlinear_pricing.supply import margin
from telecli.models.nonlinear_pricing.uncertainty import warn_of_solution, with_errors
from telecli.models.resampling import Units, resampling_counts
from telecli.results import Fit

MOST_WIDENINGS = 3
CHI_SQUARED_95 = 3.84  # with one degree of freedom
_NO_SURVEY_NOTE = (
    "Without a survey, tastes are one normal and nothing shows how they persist, so churn and the "
    "figures by income are left out."
)


def estimate(problem: Problem) -> Fit:
    if not problem.settings.free.any():
        return _fit_at(problem, problem.layout.vector(problem.settings.fixed))
    with progress("Likelihood evaluations") as advance:
        if margin.target(problem):
            found = _at_margin(problem, advance)
        else:
            found = _maximum(problem, advance)
        warn_of_solution(found.likelihood, found.solution)
        fit = _fit(found.likelihood, found.vector, found.solution, _failure(found))
        if margin.target(problem):
            fit = _marked_as_pinned(problem, fit)
        return with_errors(fit, found, advance) if fit.converged and fit.n_free else fit


def evaluate(problem: Problem) -> Fit:
    if margin.target(problem):
        warn("`evaluate` takes `alpha` as given. Only `estimate` meets `spec.supply.margin`.")
    return _fit_at(problem, problem.settings.to_evaluate())


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    calibration = Calibration.of(problem, fit)
    market, eta = redrawn(calibration, rng)
    if problem.survey is not None and market.survey is not None:
        counts = resampling_counts(np.arange(len(problem.survey)), rng)
        groups = income.survey_groups(
            problem.survey, problem.regions, len(market.group_shares), counts
        )
        survey = market.survey._replace(spending=groups.spending)
        market = market._replace(group_shares=groups.shares, survey=survey)
    unknowns = Unknowns(calibration.tastes, calibration.delta, eta)
    likelihood = Likelihood(problem, market, unknowns)
    vector, failure = problem.layout.vector(fit.parameters), ""
    if problem.settings.free.any():
        information = fit.state.get("information")
        if margin.target(problem):
            found = margin.pin_alpha(likelihood, vector, information=information)
        else:
            found = Search(likelihood, vector, "draw").run(information)
        vector, failure, unknowns = found.vector, _failure(found), found.solution.unknowns
    # Tables and scenarios describe the observed market, so its own shocks return. The draw's tastes
    # and delta hold there too, and from the fit's own an inversion may not reach them.
    market = market._replace(volume=problem.market.volume, revenue=problem.market.revenue)
    likelihood = Likelihood(problem, market, unknowns._replace(eta=calibration.eta))
    return _fit(likelihood, vector, likelihood.solved(vector), failure)


def bootstrap_method(problem: Problem) -> str:
    sentences = ["Parametric: redraws the quality shocks, and with them the volumes."]
    if problem.market.revenue is not None:
        sentences.append("The errors of revenue are redrawn too.")
    if problem.survey is not None:
        sentences.append("Survey households are resampled.")
    elif problem.market.survey is not None:
        sentences.append("The income groups are held fixed, so survey error is left out.")
    if margin.target(problem):
        sentences.append("Each draw sets alpha by the margin, which is taken as exact.")
    return " ".join(sentences)


def bootstrap_units(problem: Problem) -> Units | None:
    """Shocks are simulated, so only a survey has units to resample."""
    if problem.survey is None:
        return None
    return Units("household", problem.survey.index.to_numpy(), "Add households.", "data.survey")


def _failure(found: Found) -> str:
    return bunching.spike_failure(found) or failure_text(found.optimum)


def _maximum(problem: Problem, advance: Advance) -> Found:
    with compiling_ahead(*kernels_of_a_fit(problem)):
        found = _best_of_starts(problem, advance)
    for attempt in range(MOST_WIDENINGS):
        nodes = grid.wider_grid(found.likelihood.market.grid, found.solution.unknowns.tastes)
        if nodes is None:
            break
        inform(f"Tastes reach the end of the grid. Fitting again on {len(nodes) - 1} cells.")
        likelihood = found.likelihood.on_grid(nodes)
        found = Search(likelihood, found.vector, f"wider {attempt}", advance).run()
    return found


def kernels_of_a_fit(problem: Problem) -> Rehearsals:
    start = problem.layout.unpack(starts.default_start(Likelihood(problem, problem.market)))
    kernels = Placeholders(
        Calibration(start, problem.market, *first_guess(problem.market, start.b))
    )
    return [
        *kernels.for_menus(),
        *kernels.for_shares_and_spending(),
        *kernels.for_volumes_and_gradient(),
        *kernels.for_outcomes(),
    ]


def _best_of_starts(problem: Problem, advance: Advance) -> Found:
    rng, count, ends = (
        np.random.default_rng(problem.config.seed),
        problem.config.estimation.starts,
        [],
    )
    for number in range(count):
        factors = starts.random_factors(rng) if number > 0 else {}
        try:
            likelihood, start = starts.feasible_start(problem, factors)
            found = Search(likelihood, start, f"start {number}", advance).run()
            ends.append(bunching.past_bunching(found, start, f"start {number}", advance))
        except NotConvergedError as error:
            if number == count - 1 and not ends:
                raise
            warn(f"Start {number + 1} failed. {error}")
    ends = bunching.off_spikes(ends)
    values = [found.solution.log_likelihood for found in ends]
    if np.ptp(values) > 1:
        warn(f"The starts ended at log-likelihoods from {min(values):,.2f} to {max(values):,.2f}.")
    return best_of(ends)


def _at_margin(problem: Problem, advance: Advance) -> Found:
    if problem.settings.free.sum() == 1:  # alpha alone, so there is nothing to maximise
        likelihood, start = starts.feasible_start(problem, {})
        likelihood, _ = _on_wide_grid(likelihood, start)
        return margin.pin_alpha(likelihood, start, advance)
    unpinned = _maximum(problem, advance)
    found = margin.pin_alpha(unpinned.likelihood, unpinned.vector, advance)
    if (loss := found.value - unpinned.value) > CHI_SQUARED_95 / 2:
        alpha = problem.layout.named(unpinned.vector)["alpha"]
        warn(
            f"The data speak against `spec.supply.margin`: without it `alpha` is {alpha:.4g}, and "
            f"the log-likelihood is {loss:.1f} higher."
        )
    return found


def _marked_as_pinned(problem: Problem, fit: Fit) -> Fit:
    note = (
        f"alpha was not estimated freely: it was set to give {margin.in_words(problem)}. Standard "
        "errors take that margin as exact."
    )
    state = fit.state | {"alpha_from_margin": np.array(True)}
    return replace(fit, n_free=fit.n_free - 1, notes=(note, *fit.notes), state=state)


def _fit_at(problem: Problem, vector: np.ndarray) -> Fit:
    likelihood = Likelihood(problem, problem.market)
    if likelihood.solve(vector) is None:
        likelihood = likelihood.on_grid(grid.twice_as_wide(problem.market.grid))
    likelihood, solution = _on_wide_grid(likelihood, vector)
    warn_of_solution(likelihood, solution)
    return _fit(likelihood, vector, solution, "")


def _on_wide_grid(likelihood: Likelihood, vector: np.ndarray) -> tuple[Likelihood, Solution]:
    solution = likelihood.solved(vector)
    for _ in range(MOST_WIDENINGS):
        if (nodes := grid.wider_grid(likelihood.market.grid, solution.unknowns.tastes)) is None:
            break
        likelihood = likelihood.on_grid(nodes)
        solution = likelihood.solved(vector)
    return likelihood, solution


def _fit(likelihood: Likelihood, vector: np.ndarray, solution: Solution, failure: str) -> Fit:
    problem, market = likelihood.problem, likelihood.market
    values = problem.layout.with_derived(vector)
    notes = [f"sigma_eta is a standard deviation; its square is {values['sigma_eta'] ** 2:.4g}."]
    if market.survey is None:
        notes.append(_NO_SURVEY_NOTE)
    state = solution.unknowns._asdict() | {
        "volume_slope": market.in_each_month(solution.volume_slope),
        "grid": market.grid,
        "group_shares": market.group_shares,
        "taste_errors": np.full(len(solution.unknowns.tastes), np.nan),
    }
    return unfitted(
        list(values),
        np.array(list(values.values())),
        solution.log_likelihood,
        n_obs=int(market.active_by_period.sum()),
        n_free=int(problem.settings.free.sum()),
        failure=failure,
        notes=notes,
        state=state,
    )
