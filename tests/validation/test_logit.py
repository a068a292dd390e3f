"""Bias and interval coverage of the three logits, and the shipped mixed logit at full size."""

import numpy as np
import pytest

import telecli
from tests.support import CONFIGS, column

pytestmark = pytest.mark.validation

OWN = {"cell.const": 0.4, "cell.income": -0.2, "both.const": -0.5, "both.income": 0.6}
SPEC = {"base": "land", "individual": "1 + income", "alternative": "price + speed"}
RANDOM = {"random": {"price": "negative_lognormal", "speed": "normal"}, "correlated": True}
CHOLESKY = {"chol.price.price": 0.6, "chol.speed.price": 0.3, "chol.speed.speed": 0.7}
STUDIES = {
    "plain": ({"weight": "w", "cluster": "home"}, {"common.price": -1.2}, 400),
    "nested": ({"nests": {"m": ["cell", "both"]}}, {"common.price": -1.2, "lambda.m": 0.6}, 400),
    "mixed": (RANDOM | {"panel": "home"}, {"common.price": 0.2} | CHOLESKY, 100),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_monte_carlo(kind):
    spec, parameters, replications = STUDIES[kind]
    config = {
        "model": "logit",
        "spec": SPEC | spec,
        "parameters": OWN | {"common.speed": 0.5} | parameters,
        "estimation": {"draws": 200},
        "simulate": {"occasions": 4000, "occasions_per_person": 8},
    }
    result = telecli.montecarlo(config, replications=replications, jobs=1, report=False)
    summary = result.tables["summary"]
    print(f"\n{kind}: {result.record['failed']} of {replications} failed\n{summary.round(3)}")
    assert result.converged
    # Four Monte Carlo errors, and for the bias a tenth of an SD besides, as samples are finite.
    assert (abs(summary["bias"]) < summary["sd"] * (0.1 + 4 / np.sqrt(replications))).all()
    assert (abs(summary["coverage"] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / replications)).all()


def test_shipped_mixed_logit_recovers_its_truth():
    config = CONFIGS / "thacker2016_mixed_logit.yaml"
    truth = telecli.simulate_data(config).record["truth"]
    result = telecli.estimate(config, report=False)
    scores = (column(result) - [truth[n] for n in result.parameters]) / column(result, "std_error")
    print(f"\n{result.estimates.tail(2)}\nlargest |z|: {abs(scores).max():.2f}")
    assert result.converged
    assert abs(scores).max() < 4
