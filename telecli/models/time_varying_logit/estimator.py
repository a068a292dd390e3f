"""The posterior, the marginal likelihoods of three models, and whether the draws can be trusted."""

from dataclasses import replace

import numpy as np

from telecli.engines import posterior
from telecli.engines.covariance import with_fixed
from telecli.errors import InputError, listing
from telecli.messages import warn
from telecli.models.fitting.fit import NoErrors, ObjectiveKind, unfitted, without_errors
from telecli.models.time_varying_logit import filtering, importance, particle_mcmc, surrogate
from telecli.models.time_varying_logit.filtering import Assessment, Filter
from telecli.models.time_varying_logit.importance import Draws
from telecli.models.time_varying_logit.problem import Problem
from telecli.models.time_varying_logit.random_walk import Roles
from telecli.models.time_varying_logit.surrogate import Mode
from telecli.results import Fit

FEWEST_EFFECTIVE, LARGEST_R_HAT = 100, 1.05
FEW_PERIODS = 8
_PILOT_DRAWS, _PASSES = 2_000, 4
_COLLAPSED_SHARE = 0.15  # more draws then pass the other checks without finding the tails


def estimate(problem: Problem) -> Fit:
    options, free = problem.config.estimation, problem.settings.free
    mode, sd_free = surrogate.posterior_mode(problem), Roles.of(free).sd
    rehearsal = None
    if options.method == "particle" and free.any() and not mode.failure:
        rehearsal = particle_mcmc.rehearse(problem, mode)
        pilot, mode = importance.sample(problem, mode, _PILOT_DRAWS, sd_free)
        if posterior.effective_share(pilot.weights) * _PILOT_DRAWS < FEWEST_EFFECTIVE:
            warn("The marginal likelihood of `time_varying` rests on few effective draws.")
        draws = particle_mcmc.sample(problem, mode, pilot)
    else:
        count = options.n_draws if options.method == "importance" else _PILOT_DRAWS
        draws, mode = importance.sample(problem, mode, count, sd_free)
    if draws.undefined:
        warn(f"{draws.undefined:,.0f} proposals had no defined likelihood, and were rejected.")
    mean, _ = posterior.moments(draws.parameters, draws.weights)
    at_mean = filtering.assess(problem, Filter(), mean, mode, _PASSES)
    ess, r_hat = np.full((2, len(free)), np.nan)
    ess[free], r_hat[free] = posterior.mixing(
        draws.parameters[:, free], draws.weights, options.chains
    )
    fit = _fit(problem, mean, at_mean.log_likelihood, draws, rehearsal or at_mean)
    if rehearsal and options.n_particles == 1:  # a lone particle shows nothing by period
        fit.state["filter"] = at_mean.by_period
    gaps = (draws.parameters - mean)[:, free]
    rivals = _rivals(problem, mode)
    evidence = [draws.log_evidence, *(np.nan if m.failure else m.log_likelihood for m in rivals)]
    intervals = posterior.quantiles(draws.parameters, draws.weights, [0.025, 0.975]).T
    if sd_free.any() and len(problem.times) < FEW_PERIODS:
        warn(
            f"{len(problem.times)} periods say little of how far the coefficients step, so `sd` "
            "leans to its prior, and all intervals can be severalfold too wide. Set "
            "`estimation.prior.sd_scale` to the size of step that you find plausible."
        )
    return replace(
        fit,
        covariance=with_fixed(gaps.T @ (gaps * draws.weights[:, None]), free),
        intervals=np.where(free[:, None], intervals, np.nan),
        error_kind="posterior standard deviations; estimates are posterior means",
        objective_kind=str(ObjectiveKind.AT_POSTERIOR_MEAN),
        failure=mode.failure or _mixing_failure(problem, draws, ess, r_hat),
        state=fit.state | {"ess": ess, "r_hat": r_hat, "log_evidence": np.array(evidence)},
    )


def evaluate(problem: Problem) -> Fit:
    """The paths are drawn given the parameters, so that tables and scenarios have them."""
    options, parameters = problem.config.estimation, problem.settings.to_evaluate()
    none_free, sd = np.zeros(len(parameters), bool), Roles.of(parameters).sd
    mode = surrogate.path_mode(problem, problem.walk(parameters, none_free), sd)
    if not np.isfinite(mode.log_likelihood):
        raise InputError("utility overflows at these values. Check their units.", key="parameters")
    if mode.failure:
        warn(f"{mode.failure} The log-likelihood may be far too low.")
    draws, mode = importance.sample(
        problem, mode, min(options.n_draws, _PILOT_DRAWS), Roles.of(none_free).sd
    )
    if (ess := posterior.effective_share(draws.weights) * len(draws.weights)) < FEWEST_EFFECTIVE:
        warn(
            f"The coefficients' paths rest on {ess:.0f} effective draws. {_empty_periods(problem)}"
        )
    assessment = shown = filtering.assess(problem, Filter(), parameters, mode, _PASSES)
    if options.n_particles > 1:
        chosen = particle_mcmc.chosen_filter(options)
        shown = filtering.assess(problem, chosen, parameters, mode, _PASSES)
    return _fit(problem, parameters, assessment.log_likelihood, draws, shown)


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    pick = rng.choice(len(fit.state["weights"]), size=1, p=fit.state["weights"])
    state = {name: fit.state[name][pick] for name in ("parameters", "paths")}
    state |= {"weights": np.ones(1), "seed": np.array(rng.integers(2**63))}
    return replace(fit, estimates=state["parameters"][0], state=state)


def bootstrap_method(problem: Problem) -> str:
    return (
        "Resamples the weighted posterior draws, not the data. The fit's own intervals come from "
        "the same posterior, so this model needs no bootstrap."
    )


def _fit(
    problem: Problem, parameters: np.ndarray, objective: float, draws: Draws, shown: Assessment
) -> Fit:
    spec, weights = problem.config.spec, problem.observed.weights
    survey = (
        "Survey weights, rescaled to a mean of 1, give a pseudo-posterior: its intervals leave out "
        "the survey's design effect."
    )
    state = {"parameters": draws.parameters, "paths": draws.paths, "weights": draws.weights}
    state |= {"filter": shown.by_period, "seed": np.array(problem.config.seed)}
    numbers = {"acceptance_rate": draws.acceptance_rate, "log_likelihood_sd": shown.noise}
    numbers["undefined_proposals"] = draws.undefined
    fit = unfitted(
        problem.settings.names,
        parameters,
        objective,
        n_obs=round(weights.sum()) if spec.frequency_weights else len(weights),
        n_free=int(problem.settings.free.sum()),
        objective_kind=ObjectiveKind.INTEGRATED,
        notes=[survey] if spec.weight and not spec.frequency_weights else [],
        state=state | {name: np.array(value) for name, value in numbers.items()},
    )
    return without_errors(fit, NoErrors.EVALUATED)


def _rivals(problem: Problem, mode: Mode) -> list[Mode]:
    """The paper's models 2 and 3: constant coefficients, and a trend in the constants."""
    utility, size = problem.observed.utility, len(problem.coefficients)
    zeros, none = np.zeros(size), np.zeros(size, bool)
    constants = none.copy()
    constants[: utility.n_own] = np.tile(
        np.array(utility.individual.names, str) == "const", len(utility.others)
    )
    initial, _ = np.split(mode.walk.mean, 2)
    values, rivals = np.concatenate(Roles(initial, drift=zeros, sd=zeros)), []
    for drifting in (none, constants):
        free = Roles(Roles.of(problem.settings.free).initial, drift=drifting, sd=none)
        rivals.append(
            surrogate.path_mode(problem, problem.walk(values, np.concatenate(free)), zeros)
        )
    return rivals


def _mixing_failure(problem: Problem, draws: Draws, ess: np.ndarray, r_hat: np.ndarray) -> str:
    names, faults = np.array(problem.settings.names), []
    share = posterior.effective_share(draws.weights)
    if (few := ess < FEWEST_EFFECTIVE).any():
        worst = listing(names[np.argsort(ess)[: few.sum()]], most=3)
        faults.append(
            f"{worst} have under {FEWEST_EFFECTIVE} effective draws (least {ess[few].min():.0f})"
        )
    elif share * len(draws.weights) < FEWEST_EFFECTIVE:
        faults.append(f"the paths have under {FEWEST_EFFECTIVE} effective draws")
    if (apart := r_hat > LARGEST_R_HAT).any():
        faults.append(f"split R-hat is above {LARGEST_R_HAT} for {listing(names[apart], most=3)}")
    empty = _empty_periods(problem)
    if empty and not faults and share < _COLLAPSED_SHARE:
        return f"The weights keep {share:.0%} of the draws, so they miss the tails. {empty}".strip()
    if not faults:
        if empty and share < importance.GOOD_SHARE:
            warn(
                f"The weights keep {share:.0%} of the draws. Estimates of `sd`, and all intervals, "
                f"may be severalfold too small. {empty}"
            )
        elif share < 0.3:
            warn(f"The weights keep {share:.0%} of the draws, so the tails are rough.")
        return ""
    weights = f" The weights keep {share:.0%} of the draws." if share < 0.5 else ""
    return (
        f"The draws have not mixed: {'; '.join(faults)}.{weights} {empty}Raise `estimation.draws`."
    )


def _empty_periods(problem: Problem) -> str:
    empty = (problem.choosers() == 0) & (np.diff(problem.groups.first) > 0)[:, None]
    cases = [
        f"`{label}` in {listing(np.array(problem.labels)[nobody], most=12)}"
        for label, nobody in zip(problem.observed.utility.alternatives, empty.T, strict=True)
        if nobody.any()
    ]
    advice = (
        "A long run of such periods makes the posterior one-sided; leave them out, or tighten "
        "`estimation.prior`. "
    )
    return f"Nobody chose {'; '.join(cases[:4])}. {advice}" if cases else ""
