"""The samplers on a normal target, and the summaries of their draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from telecli import checkpoints
from telecli.engines import metropolis, posterior
from telecli.engines.metropolis import Chain, Plan, Student

MEAN, COVARIANCE = np.array([1.0, -20.0]), np.array([[1.0, 6.0], [6.0, 100.0]])
PRECISION = np.linalg.inv(COVARIANCE)


def normal(key, x, settings):
    """Times a lognormal of mean 1 whose variance grows with x[0]; undefined past a wall."""
    noise, wall = settings
    deviation = noise * jax.nn.sigmoid(x[0] - 1)
    log_noise = deviation * jax.random.normal(key) - deviation**2 / 2
    log_density = log_noise - (x - MEAN) @ PRECISION @ (x - MEAN) / 2
    return jnp.where(x[0] > wall, jnp.nan, log_density), x.sum()


def run(plan, noise=0.0, wall=np.inf):
    chains = [Chain.at(np.zeros(2), np.eye(2))] * 4
    return metropolis.run_chains("Test", normal, (noise, wall), chains, plan, [1])


def assert_normal(draws):
    draws = draws[:, draws.shape[1] // 5 :].reshape(-1, 2)
    ess, r_hat = posterior.mixing(draws, np.ones(len(draws)), 4)
    deviations = np.sqrt(np.diag(COVARIANCE))
    assert ess.min() > 500
    assert r_hat.max() < 1.02
    assert (abs(draws.mean(axis=0) - MEAN) < 4 * deviations / np.sqrt(ess)).all()
    assert (abs(draws.std(axis=0) / deviations - 1) < 4 / np.sqrt(ess)).all()


@pytest.mark.parametrize("sampler", ["adaptive", "scam"])
def test_a_noisy_unbiased_density_gives_the_exact_target(sampler):
    result = run(Plan(sampler, 2500, 4), noise=1.5)
    assert_normal(result.draws)
    assert_allclose(result.extras, result.draws.sum(axis=-1))


def test_independence_steps_sample_and_integrate_the_target():
    rough = np.random.default_rng(0).multivariate_normal(MEAN + 0.3, COVARIANCE, 50)
    result = run(Plan("adaptive", 1000, 4, student=Student.fitted(rough)))
    assert_normal(result.draws)
    # 8,000 ratios whose relative SD is below 1.
    exact = np.log(2 * np.pi * np.sqrt(np.linalg.det(COVARIANCE)))
    assert result.log_evidence == pytest.approx(exact, abs=4 / np.sqrt(8000))


def test_undefined_proposals_are_rejected_and_counted():
    result = run(Plan("adaptive", 500, 4), wall=1.5)
    assert result.draws[..., 0].max() <= 1.5
    assert 0.05 < result.total("undefined") / result.total("steps") < 0.6


class Fragile(dict):
    """A store whose process dies after its second save."""

    saves, load = 0, dict.get

    def __bool__(self):
        return True

    def save(self, name, arrays):
        self[name], self.saves = {k: np.array(v) for k, v in arrays.items()}, self.saves + 1
        if self.saves == 2:
            raise KeyboardInterrupt


def test_a_killed_run_resumes_to_the_same_draws(monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN_SAVES", 0.0)
    plan, store = Plan("adaptive", 1100, 4), Fragile()
    with checkpoints.stored_in(store):
        with pytest.raises(KeyboardInterrupt):
            run(plan, noise=1.0)
        resumed = run(plan, noise=1.0)
    unbroken = run(plan, noise=1.0)
    assert store.saves == 5  # one for each call of the kernel, so none was repeated
    assert_array_equal(resumed.draws, unbroken.draws)
    assert resumed.total("accepted") == unbroken.total("accepted")


def test_effective_draws_count_autocorrelation_and_weights():
    rng, count = np.random.default_rng(0), 40_000
    draws = lfilter([1], [1, -0.6], rng.normal(size=(count, 1)), axis=0)
    assert posterior.mixing(draws, np.ones(count), 1)[0] == pytest.approx(count / 4, rel=0.1)
    weights = 1.0 * (rng.random(count) < 0.3)
    independent = rng.normal(size=(count, 1))
    assert posterior.mixing(independent, weights, 4)[0] == pytest.approx(0.3 * count, rel=0.1)
    assert posterior.mixing(independent + np.arange(count)[:, None] // 10_000, weights, 4)[1] > 1.3
