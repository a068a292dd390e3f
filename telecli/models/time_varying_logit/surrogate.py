"""Finds the quadratic stand-in for the likelihood: its expansion at the path's posterior mode."""

from math import lgamma
from typing import Any, NamedTuple

import jax
import numpy as np

from telecli.engines.blocks import round_up
from telecli.engines.runtime import to_device
from telecli.engines.search import bfgs
from telecli.engines.shards import jit_for_shards, map_on_cores
from telecli.models.time_varying_logit import economics, random_walk
from telecli.models.time_varying_logit.economics import BATCH, Expansion
from telecli.models.time_varying_logit.problem import Problem
from telecli.models.time_varying_logit.random_walk import Drawn, Roles, Walk
from telecli.models.time_varying_logit.spec import Prior

_ROUNDS = 3  # of the path's mode, then the best `sd` given its expansion
_START_SD = 0.2  # for a term of unit size
_STEP = 0.01  # in ln sd, for differences


class Mode(NamedTuple):
    expansion: Expansion
    walk: Walk
    sd: np.ndarray
    start: np.ndarray  # `initial` and `drift`
    log_likelihood: float  # Laplace's, given `sd`
    failure: str


def in_batches(function: Any, *arrays: np.ndarray, size: int = BATCH) -> Any:
    """`function` of any number of rows, through calls of one shape."""
    count = len(arrays[0])
    batches = np.minimum(np.arange(round_up(count, size)), count - 1).reshape(-1, size)
    parts = map_on_cores(lambda rows: function(*(array[rows] for array in arrays)), list(batches))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *jax.device_get(parts))


def draw(
    expansion: Expansion, walk: Walk, sd: np.ndarray, noise: Any = None, seen: Any = None
) -> Drawn:
    """For each row of `sd`. With no noise, the mode."""
    periods, size = expansion.centre.shape
    noise = np.zeros((len(sd), periods + 2, size)) if noise is None else noise
    seen = np.full(len(sd), periods) if seen is None else seen
    kernel, shared = jit_for_shards(random_walk.draw_paths), to_device((expansion, walk))
    return in_batches(lambda *rows: kernel(*shared, *rows), sd, noise, seen)


def expand(problem: Problem, path: np.ndarray) -> Expansion:
    return jax.device_get(jit_for_shards(economics.expansion)(problem.cells, path))


@np.errstate(over="ignore", invalid="ignore")  # absurd parameters end in the failure below
def path_mode(problem: Problem, walk: Walk, sd: np.ndarray, near: Any = None) -> Mode:
    """Newton's method, halving steps. `near` is an expansion to start from."""
    options, shape = problem.config.estimation, (len(problem.times), len(sd))

    def newton(expansion: Expansion) -> Any:
        return Drawn(*(part[0] for part in draw(expansion, walk, sd[None])))

    def height(expansion: Expansion, shocks: np.ndarray) -> float:
        return float(expansion.value.sum() - shocks @ shocks / 2)

    point = newton(near or expand(problem, np.zeros(shape)))
    path, shocks, expansion = point.path, point.shocks, expand(problem, point.path)
    for _ in range(options.max_iterations):
        point, now = newton(expansion), height(expansion, shocks)
        move, push = point.path - path, point.shocks - shocks
        decrement = np.einsum("tc,tcd,td->", move, expansion.information, move) + push @ push
        # The second term is what rounding leaves of the gradient where utilities are huge.
        if decrement < options.tolerance + 1e-13 * abs(now) < np.inf:
            return Mode(expansion, walk, sd, point.start, float(point.log_likelihood), "")
        for share in 0.5 ** np.arange(60):
            trial = expand(problem, path + share * move)
            if height(trial, shocks + share * push) >= now - 1e-14 * abs(now):
                path, shocks, expansion = path + share * move, shocks + share * push, trial
                break
        else:
            break
    failure = (
        "The search for the most likely path of the coefficients did not finish. Raise "
        "`estimation.max_iterations`, or check the units of the parameters that the config gives."
    )
    return Mode(expansion, walk, sd, point.start, float(point.log_likelihood), failure)


def log_sd_prior(log_sd: Any, prior: tuple[Any, Any, Any], xp: Any = np) -> Any:
    """The gamma density of each sd, with the Jacobian of its log. `prior` is `gamma_terms`."""
    shape, scale, constant = prior
    return xp.sum(shape * log_sd - xp.exp(log_sd) / scale - constant, axis=-1)


def gamma_terms(prior: Prior) -> tuple[float, float, float]:
    shape, scale = float(prior.sd_shape), float(prior.sd_scale)
    return shape, scale, lgamma(shape) + shape * float(np.log(scale))


class Slopes(NamedTuple):
    """Of minus the surrogate's log posterior of the free ln sd."""

    value: Any
    gradient: Any
    curvatures: Any  # the Hessian's diagonal


def log_sd_slopes(problem: Problem, mode: Mode, log_sd: np.ndarray) -> Slopes:
    free, steps = Roles.of(problem.settings.free).sd, _STEP * np.eye(len(log_sd))
    points = log_sd + np.vstack([np.zeros(len(log_sd)), steps, -steps])
    sd = np.tile(mode.sd, (len(points), 1))
    sd[:, free] = np.exp(points)
    values = draw(mode.expansion, mode.walk, sd).log_likelihood
    values = -values - log_sd_prior(points, gamma_terms(problem.config.estimation.prior))
    (here,), up, down = np.split(values, [1, 1 + len(log_sd)])
    return Slopes(here, (up - down) / (2 * _STEP), (up + down - 2 * here) / _STEP**2)


def posterior_mode(problem: Problem) -> Mode:
    settings, utility = problem.settings, problem.observed.utility
    x, z, *_ = problem.observed.regressors
    sizes = [*np.tile(np.mean(x**2, axis=1), len(utility.others)), *z.var(axis=1).mean(axis=1)]
    zeros, sd = np.zeros(len(sizes)), _START_SD / np.sqrt(np.where(np.array(sizes) > 0, sizes, 1.0))
    values = settings.starting_from(np.concatenate(Roles(initial=zeros, drift=zeros, sd=sd)))
    walk, free = problem.walk(values, settings.free), Roles.of(settings.free).sd
    mode = path_mode(problem, walk, Roles.of(values).sd)
    for _ in range(_ROUNDS):
        if mode.failure or not free.any():
            break
        mode = path_mode(problem, walk, _best_sd(problem, mode, free), mode.expansion)
    return mode


def _best_sd(problem: Problem, mode: Mode, free: np.ndarray) -> np.ndarray:
    """Only a starting point and the expansion depend on this, so it need not be exact."""

    def objective(log_sd: np.ndarray) -> tuple:
        slopes = log_sd_slopes(problem, mode, log_sd)
        return slopes.value, slopes.gradient

    guess = np.eye(free.sum()) / len(problem.times)
    start, sd = np.log(mode.sd[free]), mode.sd.copy()
    best = bfgs(objective, start, guess, tolerance=1e-3, max_iterations=60, max_step=2.0)
    sd[free] = np.exp(best.x)
    return sd


def averaged(problem: Problem, mode: Mode, sd: np.ndarray, rng: np.random.Generator) -> Mode:
    """Slopes averaged over antithetic draws, a pair for each row of `sd`. Where an alternative is
    rare the posterior is skewed, and these fit its bulk better than the slopes at its mode."""
    noise = rng.normal(size=(len(sd), len(problem.times) + 2, sd.shape[1]))
    paths = draw(mode.expansion, mode.walk, np.vstack([sd, sd]), np.vstack([noise, -noise])).path
    expansions = map_on_cores(lambda path: expand(problem, path), list(paths))
    means = (np.mean(part, axis=0) for part in zip(*expansions, strict=True))
    return mode._replace(expansion=Expansion(*means))
