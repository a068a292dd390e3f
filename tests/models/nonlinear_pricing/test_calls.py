"""The closed forms for one plan, against numerical maximisation and quadrature."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from telecli.models.nonlinear_pricing import calls
from telecli.models.nonlinear_pricing.churn import nested_gumbel
from telecli.models.nonlinear_pricing.parameters import rho_theta
from telecli.models.nonlinear_pricing.scenarios import hhi
from tests.models.nonlinear_pricing.brute_force import realised

ALPHA, B, FEE, SIZES = 0.0072109, 538.6, 400.0, (3.325e6, 18.945e6)
TARIFFS = [
    ((600.0, 2400.0), (0.07, 0.13)),
    ((200.0, 4000.0), (0.07, 0.13)),  # the legs meet their allowances in the other order
    ((0.0, 0.0), (0.05, 0.2)),
    ((0.0, 3000.0), (0.0, 0.1)),
]


def plan_of(allowances, prices, recognisable=True):
    plan = calls.Plan(FEE, *map(calls.Leg.of, SIZES, allowances, prices))
    return plan if recognisable else calls.blended(plan)


def test_reference_plan():
    plan, taste = plan_of(*TARIFFS[0]), (-8.3, 0.1247)
    assert calls.expected_surplus(plan, ALPHA, B, *taste) == pytest.approx(6.160487, abs=1e-6)
    assert calls.expected_calls(plan, ALPHA * B, *taste).volume == pytest.approx(3526.280, abs=1e-3)
    assert_allclose(calls.bill_moments(plan, ALPHA * B, *taste), [465.3724, 218896.0], rtol=3e-7)


@pytest.mark.parametrize("recognisable", [True, False])
@pytest.mark.parametrize(("allowances", "prices"), TARIFFS)
def test_surplus_is_the_maximum_of_utility(allowances, prices, recognisable):
    def maximum(z, legs):
        def loss(log_time):
            time = np.exp(log_time)
            return sum(
                ALPHA * p * max(n * time - a, 0) - n * (z + 1 - log_time) * time / B
                for n, a, p in legs
            )

        return -minimize_scalar(loss, bounds=(z - 3, z + 1), options={"xatol": 1e-11}).fun

    legs, tastes = list(zip(SIZES, allowances, prices, strict=True)), np.linspace(-10, -7, 31)
    choices = [[leg] for leg in legs] if recognisable else [legs]
    expected = [sum(maximum(z, some) for some in choices) - ALPHA * FEE for z in tastes]
    plan = plan_of(allowances, prices, recognisable)
    surplus = calls.expected_surplus(plan, ALPHA, B, tastes, None, recognisable=recognisable)
    assert_allclose(surplus, expected, atol=1e-6)  # the optimiser stops 1e-7 short of a kink


@pytest.mark.parametrize("recognisable", [True, False])
@pytest.mark.parametrize(("allowances", "prices"), TARIFFS)
def test_expectations_match_quadrature(allowances, prices, recognisable):
    mean, spread, nodes = -8.4, 0.3, np.linspace(-8, 8, 200_001)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    surplus, volume, bill = realised(
        mean + spread * nodes, ALPHA, B, FEE, allowances, prices, SIZES, recognisable
    )
    plan = plan_of(allowances, prices, recognisable)
    ours = calls.expected_calls(plan, ALPHA * B, mean, spread, recognisable=recognisable)
    assert_allclose(
        [ours.benefit / B - ALPHA * FEE, ours.volume, FEE + ours.charges],
        [weights @ surplus, weights @ volume, weights @ bill],
        rtol=1e-7,
    )
    if recognisable:
        moments = calls.bill_moments(plan, ALPHA * B, mean, spread)
        assert_allclose(moments, [weights @ bill, weights @ bill**2], rtol=1e-7)


@pytest.mark.parametrize("recognisable", [True, False])
@pytest.mark.parametrize(("allowances", "prices"), TARIFFS[::2])
def test_surplus_derivatives_match_differences(allowances, prices, recognisable):
    plan, point = plan_of(allowances, prices, recognisable), np.array([ALPHA, B, -8.3, 0.2])

    @jax.jit
    def surplus(at):
        return calls.expected_surplus(plan, *at, recognisable=recognisable)

    steps = np.diag(1e-6 * point)
    differences = [(surplus(point + h) - surplus(point - h)) / (2 * h.sum()) for h in steps]
    assert_allclose(jax.grad(surplus)(point), differences, rtol=1e-6)
    volume = calls.expected_calls(plan, ALPHA * B, -8.3, 0.2, recognisable=recognisable).volume
    assert_allclose(differences[2], volume / B, rtol=1e-7)


def test_figures_printed_in_the_paper():
    assert rho_theta(0.8682) == pytest.approx(0.967, abs=5e-4)
    observed = np.array([276.325, 199.680, 129.511, 134.292, 39.846, 22.135])
    simulated = np.array([204.716, 183.162, 129.033, 157.011, 45.125, 31.036])
    assert_allclose([hhi(observed), hhi(simulated)], [2381.7, 2128.6], atol=0.05)


@pytest.mark.parametrize("sigma", [0.3, 0.7, 1.0])
def test_drawn_preferences_give_nested_logit_shares(sigma):
    rng, n, utility = np.random.default_rng(0), 400_000, np.array([0.2, -0.3, 0.0])
    drawn = np.vstack([utility[:, None] + nested_gumbel(sigma, (3, n), rng), rng.gumbel(size=n)])
    odds = np.exp(utility / sigma)
    expected = odds / odds.sum() * odds.sum() ** sigma / (1 + odds.sum() ** sigma)
    assert_allclose(np.bincount(drawn.argmax(axis=0))[:3] / n, expected, atol=4 * np.sqrt(0.25 / n))
