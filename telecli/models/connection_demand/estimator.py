"""Fits each group by itself, and gathers the results into one fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from telecli.checkpoints import Checkpoint
from telecli.engines.covariance import flat_direction
from telecli.engines.search import failure_text
from telecli.engines.shards import map_on_cores
from telecli.errors import InputError, listing
from telecli.messages import collect_warnings, progress, warn
from telecli.models.connection_demand import diagnostics
from telecli.models.connection_demand.methods import MaximumLikelihood, Method, SimulatedMoments
from telecli.models.connection_demand.parameters import Theta
from telecli.models.connection_demand.problem import Group, Problem
from telecli.models.connection_demand.sample import Sample
from telecli.models.fitting.errors import ErrorKind, carried_back, not_identified
from telecli.models.fitting.fit import (
    NoErrors,
    ObjectiveKind,
    blank_covariance,
    fitted,
    unfitted,
    without_errors,
)
from telecli.models.fitting.space import ParameterSpace
from telecli.models.resampling import Units
from telecli.results import Fit

USERS_NAMED = 3
USERS_AT_ONCE = 16
LEVELS_NOTE = (
    "With `moments: levels` and a few hundred connections a fit, these intervals are too narrow. "
    "`shares` and `method: ml` do better."
)


class GroupFit(NamedTuple):
    theta: np.ndarray
    covariance: np.ndarray
    objective: np.ndarray  # of each of the group's users; the GMM criterion does not split
    degrees: int  # of Hansen's test
    failure: str

    @classmethod
    def impossible(cls, size: int, cause: str) -> "GroupFit":
        return cls(np.full(size, np.nan), blank_covariance(size), np.array([np.nan]), 0, cause)

    @property
    def was_impossible(self) -> bool:
        return bool(np.isnan(self.theta).all())


def estimate(problem: Problem) -> Fit:
    if all(group.obstacle for group in problem.groups):
        raise InputError(problem.groups[0].obstacle + " Add data, or pool the users.", "spec.users")
    checkpoint = Checkpoint("users")
    fits = _restored(checkpoint)
    with progress("Users" if problem.separate else "Search", len(problem.groups)) as advance:
        advance(len(fits))
        while waiting := problem.groups[len(fits) :]:
            batch = waiting[: USERS_AT_ONCE if fits else 1]  # the first compiles for them all
            fits += _fit_groups(problem, batch)
            advance(len(batch))
            if checkpoint.due and problem.separate:
                columns = map(np.array, zip(*fits, strict=True))
                checkpoint.save(dict(zip(GroupFit._fields, columns, strict=True)))
    fit = _gathered(problem, fits)
    converged = np.repeat(fit.state["converged"], len(problem.bare_names))
    if (bounded := converged & problem.settings.free & np.isnan(fit.std_errors)).any():
        names = listing(np.array(fit.names)[bounded])
        warn(f"{names} ended on a bound of the search, and have no standard error.")
    if problem.conditional:
        _warn_of_twins(problem, fits)
    diagnostics.warn_of_rejections(problem, fit)
    diagnostics.warn_of_loose_shocks(problem, fit)
    return replace(fit, statistics=diagnostics.rejection_rates(problem, fit))


def evaluate(problem: Problem) -> Fit:
    values, fits = problem.settings.to_evaluate(), []
    for group in problem.groups:
        theta, sample = values[group.place], Sample.of(problem, group.rows)
        method = _method(sample, sample.space(theta, free=np.zeros(len(theta), bool)))
        blank = blank_covariance(len(theta))
        fits.append(GroupFit(theta, blank, _objective(sample, method, theta), method.n_moments, ""))
    return without_errors(_gathered(problem, fits), NoErrors.EVALUATED)


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    user = problem.connections.user
    counts = np.bincount(user)
    drawn = (np.cumsum(counts) - counts)[user] + rng.integers(counts[user])
    fits = map_on_cores(
        lambda g: _fit_group(problem, g, drawn[g.rows], fit.estimates[g.place]), problem.groups
    )
    draw = _gathered(problem, fits)
    return replace(draw, state=draw.state | {"drawn": drawn})


def bootstrap_method(problem: Problem) -> str:
    return "Resamples each user's connections with replacement. The set of users is held fixed."


def bootstrap_units(problem: Problem) -> Units:
    """Those of the user who has most, if they share one fit, and else of the one with fewest."""
    counts = np.bincount(problem.connections.user)
    user = counts.argmin() if problem.separate else counts.argmax()
    label = problem.connections.users[user]
    advice = f"Connections are drawn within each user, here `{label}`. Add more of them."
    return Units("connection", np.arange(1, counts[user] + 1), advice)


def _method(sample: Sample, space: ParameterSpace) -> Method:
    if sample.problem.config.estimation.method == "msm":
        return SimulatedMoments(sample, space)
    return MaximumLikelihood(sample, space)


def _objective(sample: Sample, method: Method, theta: np.ndarray) -> np.ndarray:
    terms, user = method.objective(theta), sample.problem.connections.user[sample.rows]
    return terms if method.n_moments else np.bincount(user - user[0], terms)


def _fit_groups(problem: Problem, groups: Sequence[Group]) -> list[GroupFit]:
    """On all cores. A thread may not warn, so each hands its warnings back."""

    def fit_quietly(group: Group) -> tuple[GroupFit, list[str]]:
        with collect_warnings(muted=True) as warnings:
            return _fit_group(problem, group, group.rows), warnings

    outcomes = map_on_cores(fit_quietly, groups)
    for group, (_, warnings) in zip(groups, outcomes, strict=True):
        for text in warnings:
            warn(f"User `{group.label}`: {text}" if problem.separate else text)
    return [fit for fit, _ in outcomes]


def _fit_group(
    problem: Problem, group: Group, rows: np.ndarray, warm_start: np.ndarray | None = None
) -> GroupFit:
    """A bootstrap draw gives a `warm_start`, and gets no covariance."""
    free = problem.settings.free[group.place]
    if group.obstacle:
        return GroupFit.impossible(len(free), group.obstacle)
    sample = Sample.of(problem, rows)
    starts = _starts(sample, group) if warm_start is None else [warm_start]
    space = sample.space(starts[0], free)
    method = _method(sample, space)
    degrees = method.n_moments - int(free.sum())
    if method.n_moments and (degrees < 0 or len(rows) <= method.n_moments):
        cause = (
            f"{len(rows)} connections give {method.n_moments} distinct moments for {free.sum()} "
            "parameters. The prices vary too little, or the connections are too few: use `ml`."
        )
        return GroupFit.impossible(len(free), cause)
    covariance = blank_covariance(len(free))
    if not free.any():
        return GroupFit(space.held, covariance, _objective(sample, method, space.held), degrees, "")
    optimum = method.search([*map(space.to_search, starts)], f"search_{group.place.start}")
    u, failure = optimum.x, failure_text(optimum)
    if problem.conditional:
        reported = canonical(space.from_search(u))
        if np.allclose(reported[~free], space.held[~free]):
            u = np.clip(space.to_search(reported), *space.bounds)
    interior = ~space.on_bound(u)
    if not failure and warm_start is None and interior.any():
        precision = method.precision(u, interior)
        covariance = carried_back(precision.covariance, space.jacobian(u)[:, interior])
        if np.isnan(precision.covariance).any():
            flat = space.free_names[interior][flat_direction(precision.information)]
            failure = not_identified(flat, "Fix one, or raise `estimation.starts`.")
    theta = space.from_search(u)
    return GroupFit(theta, covariance, _objective(sample, method, theta), degrees, failure)


def _starts(sample: Sample, group: Group) -> list[np.ndarray]:
    """The config's start, then the default with the correlation spread over its range."""
    settings, default = sample.problem.settings, sample.default_start()
    own = settings._replace(names=settings.names[group.place])
    rhos = np.linspace(-0.8, 0.8, sample.problem.config.estimation.starts - 1)
    others = [default._replace(rho=rho).vector() for rho in rhos]
    return [own.starting_from(default.vector()), *others]


def canonical(theta: np.ndarray, *, twin: bool = False) -> np.ndarray:
    """Conditional beliefs see only |sd_e + rho sd_theta| and |rho|, which two points share.

    We report the one with rho <= 0 and sd_e + rho sd_theta >= 0.
    """
    given = Theta.of(theta)
    sd_online, size = np.sqrt(given.var_online), abs(given.rho)
    known = abs(np.sqrt(given.var_ex_ante) + given.rho * sd_online)
    sd = known - size * sd_online if twin else known + size * sd_online
    rho = size if twin and sd > 0 else -size
    return given._replace(var_ex_ante=sd**2, rho=rho).vector()


def _warn_of_twins(problem: Problem, fits: list[GroupFit]) -> None:
    twins = []
    for group, fit in zip(problem.groups, fits, strict=True):
        twin, held = canonical(fit.theta, twin=True), ~problem.settings.free[group.place]
        if fit.failure or Theta.of(held).var_ex_ante:
            continue
        if np.allclose(twin[held], fit.theta[held]):
            other = Theta.of(twin)
            who = f" for `{group.label}`" if problem.separate else ""
            twins.append(f"var_ex_ante {other.var_ex_ante:.3g} and rho {other.rho:.3g}{who}")
    if twins:
        more = "; the `twins` table has all" if len(twins) > USERS_NAMED else ""
        warn(
            "With conditional beliefs a twin of the estimates fits exactly as well, and predicts "
            f"the same: {'; '.join(twins[:USERS_NAMED])}{more}."
        )


def _restored(checkpoint: Checkpoint) -> list[GroupFit]:
    saved = checkpoint.load()
    rows = zip(*(saved[name] for name in GroupFit._fields), strict=True) if saved else ()
    fits = [GroupFit(*row) for row in rows]
    return [fit._replace(failure=str(fit.failure)) for fit in fits]


def _gathered(problem: Problem, fits: list[GroupFit]) -> Fit:
    names, options = problem.settings.names, problem.config.estimation
    covariance = np.zeros((len(names), len(names)))
    for group, fit in zip(problem.groups, fits, strict=True):
        covariance[group.place, group.place] = fit.covariance
    unknown = np.isnan(np.diag(covariance))
    covariance[unknown] = covariance[:, unknown] = np.nan
    objectives = np.concatenate([fit.objective for fit in fits])
    failed = [g.label for g, fit in zip(problem.groups, fits, strict=True) if fit.failure]
    failure = next((fit.failure for fit in fits if fit.failure), "")
    if failed and problem.separate:
        who = listing(failed)
        failure = f"{len(failed)} of {len(fits)} users' fits failed: {who}. The first: {failure}"
    counted = [g for g, fit in zip(problem.groups, fits, strict=True) if not fit.was_impossible]
    by_moments = options.method == "msm"
    whole = unfitted(
        names,
        np.concatenate([fit.theta for fit in fits]),
        float(np.nansum(objectives)) if np.isfinite(objectives).any() else np.nan,
        n_obs=sum(len(group.rows) for group in counted),
        n_free=int(sum(problem.settings.free[group.place].sum() for group in counted)),
        objective_kind=ObjectiveKind.GMM if by_moments else ObjectiveKind.LOG_LIKELIHOOD,
        failure=failure,
        notes=[LEVELS_NOTE] if options.moments == "levels" else [],
        state={
            "objective": objectives,
            "degrees": np.array([fit.degrees for fit in fits]),
            "converged": np.array([not fit.failure for fit in fits]),
            "failure": np.array([fit.failure for fit in fits]),
        },
    )
    return fitted(whole, covariance, ErrorKind.GMM if by_moments else ErrorKind.HESSIAN)
