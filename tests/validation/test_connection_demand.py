"""Bias, RMSE and coverage of each method, over 100 users of 600 connections."""

import pytest

import telecli
from tests.support import CONFIGS

pytestmark = pytest.mark.validation
METHODS = {
    "ml": {},
    "shares": {"method": "msm"},
    "levels": {"method": "msm", "moments": "levels"},
    "levels, 10 draws": {"method": "msm", "moments": "levels", "draws": 10},
}
TOO_NARROW = pytest.mark.xfail(reason="the paper's own estimator undercovers at 600 connections")


@pytest.mark.parametrize(
    "method", [pytest.param(m, marks=[TOO_NARROW] * ("draws" in m)) for m in METHODS]
)
def test_monte_carlo(method):
    overrides = {f"estimation.{key}": value for key, value in METHODS[method].items()}
    result = telecli.montecarlo(
        CONFIGS / "beckert2005.yaml", overrides=overrides | {"simulate.users": 1}, report=False
    )
    summary = result.tables["summary"].set_index("parameter")
    print(f"\n{method}: {result.record['failed']} of 100 failed\n{summary.round(3).to_string()}")
    assert result.converged
    parameters = summary.dropna(subset="coverage")
    assert (abs(parameters["bias"]) < 0.5 * parameters["sd"]).all()
    assert (parameters["coverage"] >= 0.88).all()  # three binomial SEs below 0.95
    assert (summary.filter(like="rejected", axis=0)["mean"] <= 0.12).all()
