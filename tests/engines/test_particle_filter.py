"""The filter on a linear Gaussian model, whose likelihood a Kalman filter gives exactly."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import stats

from telecli.engines import particle_filter as engine
from tests.support import assert_lowers_for_cuda

RHO, NOISE, PARTICLES, RUNS = 0.8, 0.7, 50, 4000
SEEN = np.array([np.nan, 0.3, 1.9, np.nan, np.nan, -0.8, 0.4, 1.1])  # NaN: nothing observed


def transition(key, x, y):
    return RHO * x + jax.random.normal(key, x.shape)


def observation(x, y):
    return jnp.where(jnp.isnan(y), 0.0, norm.logpdf(y, x[:, 0], NOISE))


def towards_the_observation(key, x, y):
    gain = jnp.where(jnp.isnan(y), 0.0, 1 / (1 + NOISE**2))
    mean, deviation = RHO * x + gain * (jnp.nan_to_num(y) - RHO * x), jnp.sqrt(1 - gain)
    moved = mean + deviation * jax.random.normal(key, x.shape)
    return moved, (norm.logpdf(moved, RHO * x) - norm.logpdf(moved, mean, deviation))[:, 0]


STEPS = {
    "bootstrap": engine.bootstrap_step(transition, observation),
    "guided": engine.guided_step(towards_the_observation, observation),
}


@partial(jax.jit, static_argnums=0)
def many(step, observed):
    start, keys = jnp.zeros((PARTICLES, 1)), jax.random.split(jax.random.key(0), RUNS)
    return jax.vmap(lambda key: engine.particle_filter(key, step, start, observed))(keys)


def kalman(observed):
    mean, variance, log_likelihood = 0.0, 0.0, 0.0
    for y in observed:
        mean, variance = RHO * mean, RHO**2 * variance + 1
        if not np.isnan(y):
            log_likelihood += stats.norm.logpdf(y, mean, np.sqrt(variance + NOISE**2))
            gain = variance / (variance + NOISE**2)
            mean, variance = mean + gain * (y - mean), (1 - gain) * variance
    return log_likelihood


def smoothed(observed):
    times, seen = np.arange(len(observed)), ~np.isnan(observed)
    loadings = np.tril(RHO ** (times[:, None] - times))
    prior = loadings @ loadings.T
    noisy = prior[np.ix_(seen, seen)] + NOISE**2 * np.eye(seen.sum())
    return prior[:, seen] @ np.linalg.solve(noisy, observed[seen])


@pytest.mark.parametrize("kind", STEPS)
def test_likelihood_is_unbiased_and_ancestry_gives_the_smoothed_path(kind):
    filtered = jax.device_get(many(STEPS[kind], SEEN))
    ratio = np.exp(filtered.increments.sum(axis=1) - kalman(SEEN))
    assert abs(ratio.mean() - 1) < 4 * ratio.std() / np.sqrt(RUNS)
    path = np.average(filtered.path[..., 0], axis=0, weights=ratio)
    assert_allclose(path, smoothed(SEEN), atol=4 * 1.3 / np.sqrt(RUNS))  # no state's SD is over 1.3


def test_periods_with_no_observations_leave_the_weights_alone():
    filtered, empty = jax.device_get(many(STEPS["bootstrap"], SEEN)), np.isnan(SEEN)
    assert not filtered.increments[:, empty].any()
    assert_allclose(filtered.ess[:, empty], PARTICLES)
    assert (filtered.path[:, 4] != filtered.path[:, 3]).all()


def test_a_wild_observation_shows_in_its_periods_effective_size():
    filtered = jax.device_get(many(STEPS["bootstrap"], np.where(np.arange(8) == 2, 60.0, SEEN)))
    assert np.isfinite(filtered.increments).all()
    assert filtered.ess[:, 2].mean() < 1.2


def test_undefined_densities_get_no_weight_and_are_counted():
    step = engine.bootstrap_step(transition, lambda x, floor: 0 * jnp.sqrt(x[:, 0] - floor))
    filtered = jax.device_get(many(step, np.array([0.0, -np.finfo(float).max, 1e9])))
    assert_allclose(filtered.increments[:, 0], np.log(1 - filtered.undefined[:, 0] / PARTICLES))
    assert (filtered.path[:, 0] > 0).all()
    assert (filtered.undefined[:, 1:] == [0, PARTICLES]).all()
    assert (filtered.increments[:, 2] == -np.inf).all()


@pytest.mark.parametrize("uniform", [0.0, 0.37, 1 - 2**-53])
def test_systematic_resampling_keeps_counts_next_to_their_expectations(uniform):
    weights = np.array([0, 0.05, 0.5, 0, 0.2, 0.25, 0])
    counts = np.bincount(engine.systematic_resampling(uniform, weights), minlength=7)
    assert (abs(counts - 7 * weights) < 1).all()


def test_filter_lowers_for_cuda():
    def run(key, start, observed):
        return engine.particle_filter(key, STEPS["guided"], start, observed)

    assert_lowers_for_cuda(run, np.zeros(2, np.uint32), np.zeros((PARTICLES, 1)), SEEN)
