"""Metropolis chains that adapt, run side by side, and resume after a kill.

A `target(key, x, data)` returns a log density, or the log of an unbiased estimate of one, and an
array to keep with each draw. The current point's estimate stands until a proposal is accepted:
drawing it again would change the distribution sampled (Andrieu and Roberts, 2009).
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.checkpoints import Checkpoint
from telecli.engines.shards import jit_for_shards, map_on_cores
from telecli.messages import progress

Target = Callable[[Array, Array, Any], tuple[Array, Array]]
Sampler = Literal["adaptive", "scam"]
DEGREES_OF_FREEDOM = 5
_FRESH_COUNTS = dict.fromkeys(("steps", "accepted", "undefined", "independent"), np.zeros(())) | {
    "log_ratio_sum": np.full((), -np.inf)
}


class Chain(NamedTuple):
    x: Any
    log_density: Any
    extra: Any
    mean: Any  # running
    covariance: Any
    weight: Any  # the steps behind the running moments
    steps: Any  # this and the rest count the current run
    accepted: Any
    undefined: Any  # proposals with a NaN or infinite density, which were rejected
    independent: Any  # independence proposals
    log_ratio_sum: Any  # of the target's density over theirs

    @classmethod
    def at(cls, x: np.ndarray, covariance: np.ndarray, extra: tuple[int, ...] = ()) -> "Chain":
        """The first guess of the covariance counts for twenty steps a parameter."""
        chain = cls(
            x=x,
            log_density=-np.inf,
            extra=np.zeros(extra),
            mean=x,
            covariance=covariance,
            weight=20.0 * len(x),
            **_FRESH_COUNTS,
        )
        return cls._make(np.asarray(value, float) for value in chain)


class Student(NamedTuple):
    """A multivariate t for independence proposals."""

    mean: Any
    factor: Any
    whitener: Any
    log_constant: Any

    @classmethod
    def fitted(cls, draws: np.ndarray) -> "Student":
        size, nu = draws.shape[1], DEGREES_OF_FREEDOM
        covariance = np.atleast_2d(np.cov(draws.T))
        # Any t is a valid proposal, so the ridge for a chain that stood still costs only speed.
        factor = np.linalg.cholesky(covariance + 1e-8 * np.eye(size))
        constant = (
            math.lgamma((nu + size) / 2) - math.lgamma(nu / 2) - size / 2 * math.log(nu * math.pi)
        )
        log_constant = constant - np.log(np.diag(factor)).sum()
        return cls(draws.mean(axis=0), factor, np.linalg.inv(factor), np.asarray(log_constant))

    def log_density(self, x: Array) -> Array:
        distance = jnp.sum((self.whitener @ (x - self.mean)) ** 2) / DEGREES_OF_FREEDOM
        return self.log_constant - (DEGREES_OF_FREEDOM + len(x)) / 2 * jnp.log1p(distance)


class Plan(NamedTuple):
    sampler: Sampler
    kept: int  # draws of each chain
    thin: int = 1  # steps for each kept draw
    per_call: int = 250  # kept draws between reports and checkpoints
    student: Student | None = None  # if given, every other step proposes from it
    optimised: bool = False  # see `jit_for_shards`


class Run(NamedTuple):
    chains: list[Chain]
    draws: np.ndarray  # (chains, kept, D)
    extras: np.ndarray  # (chains, kept, ...)

    def total(self, count: str) -> float:
        return float(sum(getattr(chain, count) for chain in self.chains))

    @property
    def log_evidence(self) -> float:
        """The log of the target's integral, by importance sampling from the t's proposals."""
        sums = np.logaddexp.reduce([chain.log_ratio_sum for chain in self.chains])
        return float(sums - np.log(self.total("independent")))


class Noise(NamedTuple):
    """For each step. NumPy makes it, since JAX's generator takes longer to compile than to run."""

    normal: Any
    log_uniform: Any
    stretch: Any  # turns the normal into a t; 0 on a random-walk step
    key: Any


def _step(
    target: Target, sampler: Sampler, chain: Chain, noise: Noise, student: Student, data: Any
) -> Chain:
    size, independent = len(chain.x), noise.stretch > 0
    if sampler == "scam":  # Haario, Saksman and Tamminen (2005): one component at a time
        moving = jnp.arange(size) == chain.steps % size
        move = jnp.where(moving, 2.4 * jnp.sqrt(jnp.diag(chain.covariance)) * noise.normal, 0.0)
    else:  # the same authors' adaptive Metropolis (2001)
        move = 2.38 / size**0.5 * jnp.linalg.cholesky(chain.covariance) @ noise.normal
    fresh = student.mean + noise.stretch * (student.factor @ noise.normal)
    unstarted = (chain.steps == 0) & (chain.log_density == -jnp.inf)
    proposal = jnp.where(independent, fresh, jnp.where(unstarted, chain.x, chain.x + move))
    log_density, extra = target(noise.key, proposal, data)
    undefined = ~(log_density < jnp.inf)
    log_density = jnp.where(undefined, -jnp.inf, log_density)
    log_ratio = log_density - student.log_density(proposal)
    gain = jnp.where(independent, log_ratio + student.log_density(chain.x), log_density)
    accept = noise.log_uniform < gain - chain.log_density
    x, weight = jnp.where(accept, proposal, chain.x), chain.weight + 1
    gap = x - chain.mean
    return Chain(
        x=x,
        log_density=jnp.where(accept, log_density, chain.log_density),
        extra=jnp.where(accept, extra, chain.extra),
        mean=chain.mean + gap / weight,
        covariance=(chain.covariance + jnp.outer(gap, gap) / weight) * chain.weight / weight,
        weight=weight,
        steps=chain.steps + 1,
        accepted=_counted(chain.accepted, accept),
        undefined=_counted(chain.undefined, undefined),
        independent=_counted(chain.independent, independent),
        log_ratio_sum=jnp.logaddexp(
            chain.log_ratio_sum, jnp.where(independent, log_ratio, -jnp.inf)
        ),
    )


def _counted(count: Array, happened: Array) -> Array:
    return jnp.where(happened, count + 1, count)


def advance(
    chain: Chain,
    noise: Noise,
    kept: Array,
    student: Student,
    data: Any,
    *,
    target: Target,
    sampler: Sampler,
) -> tuple[Chain, Array, Array]:
    """Fills the first `kept` rows of the draws and extras. `noise` is (rows, thin, ...)."""
    rows, thin = noise.stretch.shape

    def step(n: Array, carry: tuple[Chain, Array, Array]) -> tuple[Chain, Array, Array]:
        chain, draws, extras = carry
        row = n // thin
        now = jax.tree.map(lambda part: part[row, n % thin], noise)
        chain = _step(target, sampler, chain, now, student, data)
        return chain, draws.at[row].set(chain.x), extras.at[row].set(chain.extra)

    draws, extras = (jnp.zeros((rows, *part.shape)) for part in (chain.x, chain.extra))
    return jax.lax.fori_loop(0, kept * thin, step, (chain, draws, extras))


def draw_noise(plan: Plan, size: int, seed: Sequence[int]) -> Noise:
    rng, shape = np.random.default_rng(seed), (plan.per_call, plan.thin)
    stretch = np.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM, shape))
    between_walks = 2 if plan.student else 1
    stretch.ravel()[::between_walks] = 0.0
    keys = rng.integers(2**32, size=(*shape, 2), dtype=np.uint32)
    return Noise(rng.normal(size=(*shape, size)), -rng.exponential(size=shape), stretch, keys)


def checkpoint_of(label: str) -> Checkpoint:
    return Checkpoint("_".join(label.lower().split()))


def run_chains(
    label: str, target: Target, data: Any, chains: Sequence[Chain], plan: Plan, seed: Sequence[int]
) -> Run:
    """`label` names the progress bar and the checkpoint. `target` must be hashable."""
    size, checkpoint = len(chains[0].x), checkpoint_of(label)
    chains = [chain._replace(**_FRESH_COUNTS) for chain in chains]
    draws = np.zeros((len(chains), plan.kept, size))
    extras, done = np.zeros((len(chains), plan.kept, *chains[0].extra.shape)), 0
    if saved := checkpoint.load():
        done = saved["draws"].shape[1]
        draws[:, :done], extras[:, :done] = saved["draws"], saved["extras"]
        chains = [Chain(*(saved[name][c] for name in Chain._fields)) for c in range(len(chains))]
    student = plan.student or Student(np.zeros(size), np.eye(size), np.eye(size), np.zeros(()))
    kernel = jit_for_shards(advance, ("target", "sampler"), optimised=plan.optimised)

    def extend(start: int, kept: int, c: int) -> Any:
        noise = draw_noise(plan, size, [*seed, c, start])
        results = kernel(chains[c], noise, kept, student, data, target=target, sampler=plan.sampler)
        return jax.device_get(results)

    with progress(label, len(chains) * (plan.kept - done) * plan.thin) as report:
        for start in range(done, plan.kept, plan.per_call):
            kept = min(plan.per_call, plan.kept - start)
            results = map_on_cores(partial(extend, start, kept), range(len(chains)))
            for c, (chain, new_draws, new_extras) in enumerate(results):
                chains[c] = chain
                draws[c, start : start + kept] = new_draws[:kept]
                extras[c, start : start + kept] = new_extras[:kept]
            report(len(chains) * kept * plan.thin)
            if checkpoint.due or (start + kept == plan.kept and checkpoint.load()):
                states = dict(zip(Chain._fields, zip(*chains, strict=True), strict=True))
                done = start + kept
                checkpoint.save({"draws": draws[:, :done], "extras": extras[:, :done], **states})
    return Run(chains, draws, extras)
