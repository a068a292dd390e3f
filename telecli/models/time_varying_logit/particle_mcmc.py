"""The paper's method, section 3.4: Metropolis on all parameters, around a particle filter."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines import metropolis
from telecli.engines.blocks import ceil_div
from telecli.engines.metropolis import Chain, Plan
from telecli.engines.runtime import to_device
from telecli.engines.shards import allowed_threads
from telecli.messages import inform, warn
from telecli.models.time_varying_logit import filtering, surrogate
from telecli.models.time_varying_logit.filtering import Assessment, Evidence, Filter
from telecli.models.time_varying_logit.importance import Draws
from telecli.models.time_varying_logit.problem import MOST_KEPT, Problem
from telecli.models.time_varying_logit.spec import Estimation
from telecli.models.time_varying_logit.surrogate import Mode

_NOISY = 2.0  # a log-likelihood's standard deviation above which a chain sticks
_WORK_PER_CALL = 1e8  # cells times particles times steps: a second or so


class Joint(NamedTuple):
    evidence: Evidence
    parameters: Any  # holds the fixed values
    free: Any  # the positions that the chain moves
    scale: Any  # their normal priors' standard deviations; 0 for an ln sd
    prior: tuple


@dataclass(frozen=True)
class Posterior:
    filter: Filter

    def __call__(self, key: Array, x: Array, data: Joint) -> tuple[Array, Array]:
        logged = data.scale == 0
        parameters = data.parameters.at[data.free].set(jnp.where(logged, jnp.exp(x), x))
        gamma = surrogate.log_sd_prior(x[:, None], data.prior, jnp)
        log_prior = jnp.where(logged, gamma, -((x / data.scale) ** 2) / 2).sum()
        log_likelihood, filtered = self.filter(key, parameters, data.evidence)
        return log_likelihood + log_prior, filtered.path


def chosen_filter(options: Estimation) -> Filter:
    return Filter(options.filter, options.n_particles, options.precision)


def start_of(problem: Problem, mode: Mode) -> np.ndarray:
    return problem.settings.starting_from(np.concatenate([mode.start, mode.sd]))


def _lengths(options: Estimation) -> tuple[int, int]:
    """Each chain's steps of warm-up, and after it."""
    steps = ceil_div(options.n_draws, options.chains)
    return steps // 10 if options.warmup is None else options.warmup, steps


def rehearse(problem: Problem, mode: Mode) -> Assessment:
    """Tells how long the chains will take, and whether the filter is too noisy for them."""
    options, start = problem.config.estimation, start_of(problem, mode)
    filter_, data = chosen_filter(options), Evidence.of(problem, mode)
    side_by_side = min(options.chains, allowed_threads())
    filter_.passes(start, data, 1, [0])  # compiles
    started = time.perf_counter()
    filter_.passes(start, data, side_by_side, [0])
    seconds = time.perf_counter() - started
    rounds = ceil_div(options.chains, side_by_side) * sum(_lengths(options))
    inform(
        f"Expected run time: about {_duration(seconds * rounds)}, at {seconds:.2g} s a pass of the "
        "filter. If it is stopped, the same command resumes."
    )
    heavy = len(problem.groups.row) * filter_.particles > _WORK_PER_CALL / 10
    assessment = filtering.assess(problem, filter_, start, mode, 8 if heavy else 32)
    if assessment.noise > _NOISY:
        warn(
            f"The filter's log-likelihood has a standard deviation of {assessment.noise:,.1f} at "
            f"the start. Above {_NOISY:g} the chain sticks: use more `particles`, `filter: guided` "
            "or `method: importance`."
        )
    return assessment


def _duration(seconds: float) -> str:
    units = {"days": 86_400, "hours": 3_600, "minutes": 60}
    unit = next((name for name, size in units.items() if seconds >= 2 * size), "seconds")
    return f"{seconds / units.get(unit, 1):,.0f} {unit}"


def sample(problem: Problem, mode: Mode, pilot: Draws) -> Draws:
    """The pilot's draws give the proposals their first covariance."""
    options, free, start = problem.config.estimation, problem.settings.free, start_of(problem, mode)
    scale = np.concatenate([mode.walk.scale, np.zeros(len(mode.sd))])[free]

    def coordinates(parameters: np.ndarray) -> np.ndarray:
        values = parameters[..., free].copy()
        return np.log(values, out=values, where=scale == 0)

    prior = surrogate.gamma_terms(options.prior)
    data = to_device(Joint(Evidence.of(problem, mode), start, np.flatnonzero(free), scale, prior))
    covariance = np.atleast_2d(np.cov(coordinates(pilot.parameters).T))
    chains = [Chain.at(coordinates(start), covariance, pilot.paths.shape[1:])] * options.chains
    warmup, steps = _lengths(options)
    thin = ceil_div(options.n_draws, MOST_KEPT)
    work = thin * (len(problem.groups.row) + 10_000) * options.n_particles
    plan = Plan(
        options.sampler, ceil_div(warmup, thin), thin, int(np.clip(_WORK_PER_CALL // work, 1, 250))
    )
    target, seed = Posterior(chosen_filter(options)), problem.config.seed
    plan = plan._replace(optimised=target.filter.is_wide(data.evidence))
    if warmup:
        chains = metropolis.run_chains(
            "Particle warm-up", target, data, chains, plan, [seed, 4]
        ).chains
    plan = plan._replace(kept=ceil_div(steps, thin))
    run = metropolis.run_chains("Particle chains", target, data, chains, plan, [seed, 5])
    x = run.draws.reshape(-1, len(scale))
    parameters = np.tile(start, (len(x), 1))
    parameters[:, free] = np.exp(x, out=x, where=scale == 0)
    return Draws(
        parameters,
        run.extras.reshape(len(x), *pilot.paths.shape[1:]),
        np.full(len(x), 1 / len(x)),
        pilot.log_evidence,
        run.total("accepted") / run.total("steps"),
        run.total("undefined"),
    )
