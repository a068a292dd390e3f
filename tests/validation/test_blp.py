import pytest

import telecli
from tests.models.blp.cases import example
from tests.validation.coverage import coverage_at

pytestmark = pytest.mark.validation


@pytest.mark.parametrize("supply", ["sequential", "joint"])
def test_bias_and_coverage(supply):
    config = example(simulate={"markets": 100}, estimation={"supply": supply})
    result = telecli.montecarlo(config, replications=200, jobs=1, report=False)
    summary = result.tables["summary"].dropna(subset="coverage")
    print(f"\n{supply}, {result.record['failed']} failed\n{summary.to_string(index=False)}")
    assert result.record["failed"] <= 2
    assert (summary["bias"].abs() < 0.5 * summary["sd"]).all()
    # 200 replications measure a coverage of 0.95 to 0.015.
    assert summary["coverage"].between(0.89, 0.995).all()


FAR_POINTS = {
    "close nests, 15 markets": {
        "spec": {"linear": "1 + prices + x", "nests": "segment", "costs": "1 + x"},
        "parameters": {"linear.const": 2, "linear.prices": -1, "linear.x": 0.5, "rho": 0.85}
        | {"costs.const": 2, "costs.x": 0.5},
        "simulate": {"markets": 15, "products": 20, "firms": 5, "xi_sd": 0.1},
    },
    "rare purchases, prices near 30,000, joint supply": {
        "spec": {"linear": "1 + prices + x", "random": "0 + x", "costs": "1 + x + w"}
        | {"cost_form": "log", "profit_weights": 0.3},
        "estimation": {"supply": "joint"},
        "parameters": {"linear.const": -6, "linear.prices": -1.5e-4, "linear.x": 1, "sigma.x": 1.5}
        | {"costs.const": 9.5, "costs.x": 0.3, "costs.w": 0.2},
        "simulate": {"markets": 60, "products": 16, "firms": 4, "agents": 40},
    },
    "wide, correlated tastes with a lognormal price": {
        "spec": {"linear": "1 + x", "random": "0 + x + prices", "correlated": ["x", "prices"]}
        | {"distributions": {"prices": "negative_lognormal"}, "costs": "1 + x", "cost_form": "log"},
        "parameters": {"linear.const": 1, "linear.x": 1, "mean.prices": 0.5, "chol.x.x": 2}
        | {"chol.prices.x": -0.3, "chol.prices.prices": 0.3, "costs.const": 0.5, "costs.x": 0.3},
        "simulate": {"markets": 60, "products": 16, "firms": 4, "agents": 40},
    },
}


@pytest.mark.parametrize("point", FAR_POINTS)
def test_coverage_far_from_the_shipped_values(point):
    found = coverage_at(point, {"model": "blp", **FAR_POINTS[point]}, 300)
    assert found.fits >= 0.97 * found.replications
    found.assert_covers()
