"""The default method. Under the surrogate only ln sd needs a Markov chain: the rest is normal.
Weighting each draw by the true likelihood over the surrogate's makes the result exact."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines import metropolis, posterior
from telecli.engines.metropolis import Chain, Plan, Student
from telecli.engines.runtime import to_device
from telecli.errors import NotConvergedError
from telecli.messages import progress
from telecli.models.time_varying_logit import economics, random_walk, surrogate
from telecli.models.time_varying_logit.economics import Expansion
from telecli.models.time_varying_logit.problem import Problem
from telecli.models.time_varying_logit.random_walk import Walk
from telecli.models.time_varying_logit.surrogate import Mode

_THIN, _WARMUP, _FEWEST_WARMUP = 4, 3_000, 100
_GOOD_SHARE, _ANTITHETIC_PAIRS = 0.7, 16
_DRAWS_BETWEEN_REPORTS = 512


class Draws(NamedTuple):
    """From the posterior, chain by chain."""

    parameters: np.ndarray  # (N, 3C)
    paths: np.ndarray  # (N, T, C)
    weights: np.ndarray  # (N,), summing to 1
    log_evidence: float
    acceptance_rate: float
    undefined: float  # proposals or draws with no defined density


class Marginal(NamedTuple):
    forms: Any
    walk: Walk
    sd: Any
    free: Any  # the positions in `sd` that the chain moves
    prior: tuple


def log_marginal(key: Array, log_sd: Array, data: Marginal) -> tuple[Array, Array]:
    sd = data.sd.at[data.free].set(jnp.exp(log_sd))
    log_likelihood = random_walk.smooth(data.forms, data.walk, sd).log_likelihood
    return log_likelihood + surrogate.log_sd_prior(log_sd, data.prior, jnp), jnp.zeros(())


def sample(problem: Problem, mode: Mode, count: int, free: np.ndarray) -> tuple[Draws, Mode]:
    """`free` marks the sd that are unknown. The mode returned holds the surrogate that was used."""
    first = _attempt(problem, mode, count, free, 1)
    if (share := posterior.effective_share(first.weights)) >= _GOOD_SHARE:
        return first, mode
    rng, better = np.random.default_rng([problem.config.seed, 0]), mode
    for _ in range(2):
        sd = rng.choice(first.parameters[:, -len(free) :], _ANTITHETIC_PAIRS)
        better = surrogate.averaged(problem, better, sd, rng)
    second = _attempt(problem, better, count, free, 2)
    return (second, better) if posterior.effective_share(second.weights) > share else (first, mode)


def _attempt(problem: Problem, mode: Mode, count: int, free: np.ndarray, number: int) -> Draws:
    chains, seed = problem.config.estimation.chains, [problem.config.seed, number]
    sd = np.tile(mode.sd, (count + -count % chains, 1))
    run = _chains(problem, mode, len(sd) // chains, free, seed) if free.any() else None
    if run:
        sd[:, free] = np.exp(run.draws.reshape(len(sd), -1))
    noise = np.random.default_rng(seed).normal(size=(len(sd), len(problem.times) + 2, len(free)))
    drawn: Any = surrogate.draw(mode.expansion, mode.walk, sd, noise)
    log_weights = _log_weights(problem, mode.expansion, drawn.path)
    undefined = ~(log_weights < np.inf)
    log_weights[undefined] = -np.inf
    if not np.isfinite(log_weights).any():
        raise NotConvergedError(f"No draw has a defined likelihood. {mode.failure}")
    log_mean_weight = np.logaddexp.reduce(log_weights) - np.log(len(sd))
    return Draws(
        np.hstack([drawn.start, sd]),
        drawn.path,
        posterior.normalised(log_weights),
        (run.log_evidence if run else drawn.log_likelihood[0]) + log_mean_weight,
        run.total("accepted") / run.total("steps") if run else np.nan,
        undefined.sum() + (run.total("undefined") if run else 0.0),
    )


def _chains(
    problem: Problem, mode: Mode, kept: int, free: np.ndarray, seed: list[int]
) -> metropolis.Run:
    options, centre = problem.config.estimation, np.log(mode.sd[free])
    forms, prior = (
        random_walk.quadratic_forms(mode.expansion, np),
        surrogate.gamma_terms(options.prior),
    )
    data = to_device(Marginal(forms, mode.walk, mode.sd, np.flatnonzero(free), prior))
    variances = 1 / np.maximum(surrogate.log_sd_slopes(problem, mode, centre)[2], 0.5)
    # Starts spread wider than the posterior give R-hat something to find.
    spread = 1.5 * np.random.default_rng([*seed, 0]).normal(size=(options.chains, len(centre)))
    chains = [Chain.at(centre + np.sqrt(variances) * row, np.diag(variances)) for row in spread]
    steps = (
        options.warmup if options.warmup is not None and options.method == "importance" else _WARMUP
    )
    plan, again = (
        Plan("adaptive", max(steps, _FEWEST_WARMUP) // _THIN, _THIN),
        " again" * (seed[1] > 1),
    )
    warm = metropolis.run_chains(f"Warming up{again}", log_marginal, data, chains, plan, [*seed, 1])
    student = Student.fitted(warm.draws[:, plan.kept // 4 :].reshape(-1, len(centre)))
    plan = plan._replace(kept=kept, student=student)
    return metropolis.run_chains(
        f"Sampling{again}", log_marginal, data, warm.chains, plan, [*seed, 2]
    )


def _log_weights(problem: Problem, expansion: Expansion, paths: np.ndarray) -> np.ndarray:
    kernel, cells, parts = economics.path_log_likelihoods, problem.cells, []
    with progress("Weighting", len(paths)) as advance:
        for start in range(0, len(paths), _DRAWS_BETWEEN_REPORTS):
            some: Any = paths[start : start + _DRAWS_BETWEEN_REPORTS]
            exact = surrogate.in_batches(lambda batch: kernel(cells, batch), some)
            parts.append((exact - expansion.at(some)).sum(axis=1))
            advance(len(some))
    return np.concatenate(parts)
