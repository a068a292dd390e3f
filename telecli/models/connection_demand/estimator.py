"""Fits each group by itself, and gathers the results into one fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from telecli.checkpoints import Checkpoint
from telecli.engines.covariance import flat_direction, with_fixed
from telecli.engines.search import failure_text
from telecli.engines.shards import map_on_cores
from telecli.errors import InputError, listing
from telecli.messages import progress, warn
from telecli.models.connection_demand import diagnostics
from telecli.models.connection_demand.methods import MaximumLikelihood, Method, SimulatedMoments
from telecli.models.connection_demand.problem import Group, Problem
from telecli.models.connection_demand.sample import Coordinates, Sample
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


def estimate(problem: Problem) -> Fit:
    if all(group.obstacle for group in problem.groups):
        raise InputError(problem.groups[0].obstacle + " Add data, or pool the users.", "spec.users")
    checkpoint = Checkpoint("users")
    fits = _restored(checkpoint)
    with progress("Users" if problem.separate else "Search", len(problem.groups)) as advance:
        advance(len(fits))
        while waiting := problem.groups[len(fits) :]:
            batch = waiting[: USERS_AT_ONCE if fits else 1]  # the first compiles for them all
            fits += map_on_cores(lambda group: _fit_group(problem, group, group.rows), batch)
            advance(len(batch))
            if checkpoint.due and problem.separate:
                columns = map(np.array, zip(*fits, strict=True))
                checkpoint.save(dict(zip(GroupFit._fields, columns, strict=True)))
    fit = _gathered(problem, fits)
    fitted = np.repeat(fit.state["converged"], len(problem.bare_names))
    if (bounded := fitted & problem.settings.free & np.isnan(fit.std_errors)).any():
        names = listing(np.array(fit.names)[bounded])
        warn(f"{names} ended on a bound of the search, and have no standard error.")
    if problem.conditional:
        _warn_of_twins(problem, fits)
    diagnostics.warn_of_rejections(problem, fit)
    return replace(fit, statistics=diagnostics.rejection_rates(problem, fit))


def evaluate(problem: Problem) -> Fit:
    values, fits = problem.settings.to_evaluate(), []
    for group in problem.groups:
        theta, sample = values[group.place], Sample.of(problem, group.rows)
        method = _method(sample, Coordinates(sample.z, theta, np.zeros(len(theta), bool)))
        blank = np.full((len(theta), len(theta)), np.nan)
        fits.append(GroupFit(theta, blank, _objective(sample, method, theta), method.n_moments, ""))
    return replace(_gathered(problem, fits), error_kind="none, as nothing was estimated")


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


def _method(sample: Sample, coordinates: Coordinates) -> Method:
    by_moments = sample.problem.config.estimation.method == "msm"
    return (SimulatedMoments if by_moments else MaximumLikelihood)(sample, coordinates)


def _objective(sample: Sample, method: Method, theta: np.ndarray) -> np.ndarray:
    terms, user = method.objective(theta), sample.problem.connections.user[sample.rows]
    return terms if method.n_moments else np.bincount(user - user[0], terms)


def _fit_group(
    problem: Problem, group: Group, rows: np.ndarray, warm_start: np.ndarray | None = None
) -> GroupFit:
    """A bootstrap draw gives a `warm_start`, and gets no covariance."""
    free = problem.settings.free[group.place]
    blank = np.full((len(free), len(free)), np.nan)
    if group.obstacle:
        return GroupFit(blank[0], blank, blank[0, :1], 0, group.obstacle)
    sample = Sample.of(problem, rows)
    starts = _starts(sample, group) if warm_start is None else [warm_start]
    coordinates = Coordinates(sample.z, starts[0], free)
    method = _method(sample, coordinates)
    degrees = method.n_moments - int(free.sum())
    if method.n_moments and (degrees < 0 or len(rows) <= method.n_moments):
        cause = (
            f"{len(rows)} connections give {method.n_moments} distinct moments for {free.sum()} "
            "parameters. The prices vary too little, or the connections are too few: use `ml`."
        )
        return GroupFit(blank[0], blank, blank[0, :1], 0, cause)
    if not free.any():
        return GroupFit(starts[0], blank, _objective(sample, method, starts[0]), degrees, "")
    optimum = method.search([*map(coordinates.of, starts)], f"search_{group.place.start}")
    u, failure, covariance = optimum.x, failure_text(optimum), blank
    if problem.conditional:
        reported = canonical(coordinates.theta(u))
        u = coordinates.of(reported) if np.allclose(reported[~free], starts[0][~free]) else u
    if not failure and warm_start is None and (interior := coordinates.interior(u)).any():
        information, inner = method.precision(u, interior)
        slopes = coordinates.slopes(u)[interior]
        covariance = with_fixed(with_fixed(inner * np.outer(slopes, slopes), interior), free)
        if np.isnan(inner).any():
            names = np.array(problem.bare_names)[free][interior][flat_direction(information)]
            failure = (
                f"The objective is flat or wrongly curved in {listing(names)}, so the data do not "
                "identify them. Fix one, or raise `estimation.starts`."
            )
    theta = coordinates.theta(u)
    return GroupFit(theta, covariance, _objective(sample, method, theta), degrees, failure)


def _starts(sample: Sample, group: Group) -> list[np.ndarray]:
    """The config's start, then the default with the correlation spread over its range."""
    settings, default = sample.problem.settings, sample.default_start()
    chosen, names = settings.start | settings.fixed, settings.names[group.place]
    first = np.array([chosen.get(name, value) for name, value in zip(names, default, strict=True)])
    count = sample.problem.config.estimation.starts - 1
    others = [np.array([*default[:2], rho, *default[3:]]) for rho in np.linspace(-0.8, 0.8, count)]
    return [first, *others]


def canonical(theta: np.ndarray, *, twin: bool = False) -> np.ndarray:
    """Conditional beliefs see only |sd_e + rho sd_theta| and |rho|, which two points share.

    We report the one with rho <= 0 and sd_e + rho sd_theta >= 0.
    """
    sd_online, rho = np.sqrt(theta[1]), abs(theta[2])
    known = abs(np.sqrt(theta[0]) + theta[2] * sd_online)
    sd = known - rho * sd_online if twin else known + rho * sd_online
    return np.array([sd**2, theta[1], rho if twin and sd > 0 else -rho, *theta[3:]])


def _warn_of_twins(problem: Problem, fits: list[GroupFit]) -> None:
    twins = []
    for group, fit in zip(problem.groups, fits, strict=True):
        twin, held = canonical(fit.theta, twin=True), ~problem.settings.free[group.place]
        if not fit.failure and not held[0] and np.allclose(twin[held], fit.theta[held]):
            who = f" for `{group.label}`" * problem.separate
            twins.append(f"var_ex_ante {twin[0]:.3g} and rho {twin[2]:.3g}{who}")
    if twins:
        more = "; the `twins` table has all" * (len(twins) > USERS_NAMED)
        warn(
            "With conditional beliefs a twin of the estimates fits exactly as well, and predicts "
            f"the same: {'; '.join(twins[:USERS_NAMED])}{more}."
        )


def _restored(checkpoint: Checkpoint) -> list[GroupFit]:
    saved = checkpoint.load()
    rows = zip(*(saved[name] for name in GroupFit._fields), strict=True) if saved else ()
    return [GroupFit(*row)._replace(failure=str(row[-1])) for row in rows]


def _gathered(problem: Problem, fits: list[GroupFit]) -> Fit:
    names, options = problem.settings.names, problem.config.estimation
    covariance = np.zeros((len(names), len(names)))
    for group, fit in zip(problem.groups, fits, strict=True):
        covariance[group.place, group.place] = fit.covariance
    unknown = np.isnan(np.diag(covariance))
    covariance[unknown] = covariance[:, unknown] = np.nan
    objectives = np.concatenate([fit.objective for fit in fits])
    failed = [(g, fit) for g, fit in zip(problem.groups, fits, strict=True) if fit.failure]
    failure = failed[0][1].failure if failed else ""
    if failed and problem.separate:
        who = listing(group.label for group, _ in failed)
        failure = f"{len(failed)} of {len(fits)} users' fits failed: {who}. The first: {failure}"
    counted = [g for g, fit in zip(problem.groups, fits, strict=True) if np.isfinite(fit.theta[0])]
    by_moments = options.method == "msm"
    return Fit(
        names=names,
        estimates=np.concatenate([fit.theta for fit in fits]),
        covariance=covariance,
        objective=float(np.nansum(objectives)) if np.isfinite(objectives).any() else np.nan,
        n_obs=sum(len(group.rows) for group in counted),
        n_free=int(sum(problem.settings.free[group.place].sum() for group in counted)),
        error_kind="two-step GMM sandwich" if by_moments else "inverse Hessian",
        objective_kind="GMM criterion" if by_moments else "log-likelihood",
        failure=failure,
        notes=(LEVELS_NOTE,) * (options.moments == "levels"),
        state={
            "objective": objectives,
            "degrees": np.array([fit.degrees for fit in fits]),
            "converged": np.array([not fit.failure for fit in fits]),
            "failure": np.array([fit.failure for fit in fits]),
        },
    )
