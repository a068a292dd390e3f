"""The likelihood of given parameters, with the path integrated out by a particle filter."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines import particle_filter as engine
from telecli.engines.particle_filter import Filtered
from telecli.engines.runtime import to_device
from telecli.engines.shards import jit_for_shards, map_on_cores
from telecli.errors import NotConvergedError, listing
from telecli.messages import warn
from telecli.models.time_varying_logit import economics, random_walk, surrogate
from telecli.models.time_varying_logit.economics import BATCH, Cells, Expansion
from telecli.models.time_varying_logit.problem import Problem
from telecli.models.time_varying_logit.random_walk import Roles, Walk

_COLLAPSE = 0.05  # of the particles


class Evidence(NamedTuple):
    """What a filter reads."""

    cells: Cells
    expansion: Expansion
    gaps: Array

    @classmethod
    def of(cls, problem: Problem, mode: surrogate.Mode) -> "Evidence":
        return cls(problem.cells, *to_device((mode.expansion, mode.walk.gaps)))


@dataclass(frozen=True)
class Filter:
    kind: str = "guided"
    particles: int = 64
    precision: str = "float64"

    def is_wide(self, data: Evidence) -> bool:
        return economics.suits_cell_by_cell(data.cells, self.particles)

    def __call__(self, key: Array, parameters: Array, data: Evidence) -> tuple[Array, Filtered]:
        """The log of an unbiased estimate of the likelihood, and the filter's record."""
        initial, drift, sd = Roles.of(parameters)
        size, periods = len(sd), jnp.arange(len(data.gaps))

        def observe(states: Array, item: tuple) -> Array:
            period, *_ = item
            b = states[:, :size]
            if self.is_wide(data):
                return economics.cell_by_cell(data.cells, period, b, self.precision)
            return economics.log_likelihood(data.cells, period, b, BATCH, self.precision)

        def walk(key: Array, states: Array, item: tuple) -> Array:
            noise = jax.random.normal(key, states.shape)
            _, gap = item
            return states + gap * drift + jnp.sqrt(gap) * sd * noise

        def guide(key: Array, states: Array, item: tuple) -> tuple[Array, Array]:
            # This is the transition times the surrogate of all data from here on, normalised.
            # Over the periods the normalisers cancel, but for the surrogate's own likelihood.
            _, gap, shocks, expansion = item
            noise = jax.random.normal(key, (len(states), size))
            moved, _ = jax.vmap(lambda u, e: random_walk.step(u, gap, shocks, e))(states, noise)
            return moved, -expansion.at(moved[:, :size])

        inputs: tuple = (periods, data.gaps)
        if self.kind == "bootstrap":
            start, step, offset = initial, engine.bootstrap_step(walk, observe), jnp.zeros(())
        else:
            known = Walk(data.gaps, jnp.concatenate([initial, drift]), jnp.zeros(2 * size))
            smoother = random_walk.smooth(random_walk.quadratic_forms(data.expansion), known, sd)
            start, step = jnp.append(known.mean, 1.0), engine.guided_step(guide, observe)
            inputs, offset = (*inputs, smoother.periods, data.expansion), smoother.log_likelihood
        filtered = engine.particle_filter(key, step, jnp.tile(start, (self.particles, 1)), inputs)
        return offset + filtered.log_likelihood, filtered._replace(path=filtered.path[:, :size])

    def passes(self, parameters: np.ndarray, data: Evidence, count: int, seed: list[int]) -> list:
        keys = np.random.default_rng(seed).integers(2**32, size=(count, 2), dtype=np.uint32)
        kernel = jit_for_shards(Filter.__call__, ("self",), optimised=self.is_wide(data))
        return jax.device_get(
            map_on_cores(lambda key: kernel(self, key, parameters, data), list(keys))
        )


class Assessment(NamedTuple):
    log_likelihood: float  # of the mean over the passes
    noise: float  # the standard deviation of one pass's log-likelihood
    by_period: np.ndarray  # (T, 4): log-likelihood, particles, effective ones, undefined ones


def assess(
    problem: Problem, filter_: Filter, parameters: np.ndarray, mode: surrogate.Mode, count: int
) -> Assessment:
    """Runs the filter `count` times, and says where it struggles."""
    passes = filter_.passes(parameters, Evidence.of(problem, mode), count, [problem.config.seed, 3])
    totals = np.array([total for total, _ in passes])
    increments = np.array([record.increments for _, record in passes])
    ess = np.array([record.ess for _, record in passes])
    undefined = np.array([record.undefined for _, record in passes])
    if len(dead := np.flatnonzero(~np.isfinite(increments).all(axis=0))):
        raise NotConvergedError(
            f"No particle has a defined likelihood in period {problem.labels[dead[0]]}. Check the "
            "units of the parameters that the config gives."
        )
    increments, ess = increments.mean(axis=0), ess.mean(axis=0)
    if filter_.kind == "guided":
        increments += _surrogate_increments(problem, parameters, mode.expansion)
    if len(thin := np.flatnonzero(ess < _COLLAPSE * filter_.particles)):
        worst = listing((problem.labels[t] for t in thin[np.argsort(ess[thin])]), most=5)
        advice = "Use `filter: guided`." if filter_.kind == "bootstrap" else "Check its data."
        warn(
            f"The {filter_.kind} filter collapses in period {worst}: as few as {ess.min():.1f} of "
            f"its {filter_.particles:,} particles count. {advice}"
        )
    columns = increments, np.full(len(ess), filter_.particles), ess, undefined.mean(axis=0)
    mean = np.logaddexp.reduce(totals) - np.log(count)
    return Assessment(float(mean), float(totals.std(ddof=1)), np.column_stack(columns))


def _surrogate_increments(problem: Problem, parameters: np.ndarray, expansion: Expansion) -> Any:
    """Each period's share of the surrogate's log-likelihood, given the periods before."""
    walk, periods = problem.walk(parameters, np.zeros(len(parameters), bool)), len(problem.times)
    sd = np.tile(Roles.of(parameters).sd, (periods + 1, 1))
    return np.diff(surrogate.draw(expansion, walk, sd, seen=np.arange(periods + 1)).log_likelihood)
