"""The default method. Under the surrogate only `sd` needs a Markov chain: the rest is normal.
Weighting each draw by the true likelihood over the surrogate's makes the result exact."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines import metropolis, posterior
from telecli.engines.blocks import round_up
from telecli.engines.metropolis import Chain, Plan, Student
from telecli.engines.runtime import to_device
from telecli.engines.shards import allowed_threads, as_one_kernel, jit_for_shards
from telecli.errors import NotConvergedError
from telecli.messages import progress
from telecli.models.time_varying_logit import economics, random_walk, surrogate
from telecli.models.time_varying_logit.economics import Expansion
from telecli.models.time_varying_logit.problem import Problem
from telecli.models.time_varying_logit.random_walk import Roles, Walk
from telecli.models.time_varying_logit.spec import Estimation
from telecli.models.time_varying_logit.surrogate import Mode

_THIN, _WARMUP, _FEWEST_WARMUP = 4, 3_000, 100
_STAGES, _STAGES_IN_LOGS = ("Warm-up", "Drawing"), ("Warming up", "Sampling")
GOOD_SHARE, _ANTITHETIC_PAIRS = 0.7, 16
_WORTH_COMPILING = 2e7  # cells times draws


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
    power: Any

    def log_sd(self, x: Any, xp: Any) -> Any:
        """The chain moves x, a Box-Cox transform of `sd` that equals ln sd at the mode. A weakly
        identified `sd` has a long left tail in logs, where a chain sticks, and no tail in roots."""
        centre = xp.log(self.sd[self.free])
        return centre + xp.log1p(self.power * (x - centre)) / self.power


def log_marginal(key: Array, x: Array, data: Marginal) -> tuple[Array, Array]:
    """The chain's target at x (free sd,): ln(surrogate L(sd) prior(sd) |d sd / dx|)."""
    log_sd = data.log_sd(x, jnp)
    log_jacobian = data.power * jnp.sum(jnp.log(data.sd[data.free]) - log_sd)
    sd = data.sd.at[data.free].set(jnp.exp(log_sd))
    log_likelihood = as_one_kernel(random_walk.log_likelihood, data.forms, data.walk, sd)
    density = log_likelihood + surrogate.log_sd_prior(log_sd, data.prior, jnp) + log_jacobian
    return jnp.where(jnp.all(log_sd > -jnp.inf), density, -jnp.inf), jnp.zeros(())


def sample(problem: Problem, mode: Mode, count: int, free: np.ndarray) -> tuple[Draws, Mode]:
    """`free` marks the sd that are unknown. The mode returned holds the surrogate that was used."""
    first = _attempt(problem, mode, count, free, 1)
    if (share := posterior.effective_share(first.weights)) >= GOOD_SHARE:
        return first, mode
    rng, better = np.random.default_rng([problem.config.seed, 0]), mode
    for _ in range(2):
        sd = rng.choice(Roles.of(first.parameters).sd, _ANTITHETIC_PAIRS)
        better = surrogate.averaged(problem, better, sd, rng)
    second = _attempt(problem, better, count, free, 2)
    return (second, better) if posterior.effective_share(second.weights) > share else (first, mode)


def _in_logs(options: Estimation) -> bool:
    """Stored chains must resume on their own terms. Checkpoints under these names hold ln sd, and
    a particle chain's depend on a pilot run in logs."""
    if options.method == "particle":
        return True
    labels = (stage + again for stage in _STAGES_IN_LOGS for again in ("", " again"))
    return any(metropolis.checkpoint_of(label).load() for label in labels)


def _attempt(problem: Problem, mode: Mode, count: int, free: np.ndarray, number: int) -> Draws:
    chains, seed = problem.config.estimation.chains, [problem.config.seed, number]
    sd = np.tile(mode.sd, (round_up(count, chains), 1))
    run = _chains(problem, mode, len(sd) // chains, free, number) if free.any() else None
    if run:
        sd[:, free] = run.draws.reshape(len(sd), -1)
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
    problem: Problem, mode: Mode, kept: int, free: np.ndarray, attempt: int
) -> metropolis.Run:
    """The draws are of `sd` itself."""
    options, centre = problem.config.estimation, np.log(mode.sd[free])
    forms = random_walk.quadratic_forms(mode.expansion, np)
    prior = surrogate.gamma_terms(options.prior)
    in_logs = _in_logs(options)
    # A cube root, or less where the prior needs it for the density to fall to 0 with `sd`.
    power = 1e-14 if in_logs else min(options.prior.sd_shape, 1) / 3
    seed, again = [problem.config.seed, attempt], " again" if attempt > 1 else ""
    warming, drawing = (stage + again for stage in (_STAGES_IN_LOGS if in_logs else _STAGES))
    marginal = Marginal(forms, mode.walk, mode.sd, np.flatnonzero(free), prior, power)
    data = to_device(marginal)
    variances = 1 / np.maximum(surrogate.log_sd_slopes(problem, mode, centre).curvatures, 0.5)
    # Starts spread wider than the posterior give R-hat something to find.
    spread = 1.5 * np.random.default_rng([*seed, 0]).normal(size=(options.chains, len(centre)))
    starts = centre + np.expm1(power * np.sqrt(variances) * spread) / power
    chains = [Chain.at(start, np.diag(variances)) for start in starts]
    steps = (
        options.warmup if options.warmup is not None and options.method == "importance" else _WARMUP
    )
    plan = Plan("adaptive", max(steps, _FEWEST_WARMUP) // _THIN, _THIN)
    warm = metropolis.run_chains(warming, log_marginal, data, chains, plan, [*seed, 1])
    student = Student.fitted(warm.draws[:, plan.kept // 4 :].reshape(-1, len(centre)))
    plan = plan._replace(kept=kept, student=student)
    run = metropolis.run_chains(drawing, log_marginal, data, warm.chains, plan, [*seed, 2])
    return run._replace(draws=np.exp(marginal.log_sd(run.draws, np)))


def _log_weights(problem: Problem, expansion: Expansion, paths: np.ndarray) -> np.ndarray:
    wide = economics.suits_cell_by_cell(problem.cells, len(paths))
    wide &= len(problem.groups.row) * len(paths) >= _WORTH_COMPILING
    kernel = jit_for_shards(economics.path_log_likelihoods, optimised=wide)
    size, parts = economics.MANY if wide else economics.BATCH, []
    between_reports = economics.MANY * allowed_threads()
    with progress("Weighting", len(paths)) as advance:
        for start in range(0, len(paths), between_reports):
            some: Any = paths[start : start + between_reports]
            exact = surrogate.in_batches(partial(kernel, problem.cells), some, size=size)
            parts.append((exact - expansion.at(some)).sum(axis=1))
            advance(len(some))
    return np.concatenate(parts)
