"""Bias and coverage on the calibration, and the sampled likelihood against the exact one."""

import pytest

import telecli
from tests.support import CONFIGS, column

pytestmark = pytest.mark.validation
CONFIG = CONFIGS / "foncel_ivaldi1999.yaml"


def test_monte_carlo():
    result = telecli.montecarlo(CONFIG, replications=60, report=False)
    summary = result.tables["summary"].set_index("parameter").drop("mu")
    rows = result.tables["replications"].dropna()
    z = abs(rows["estimate"] - rows["truth"]) / rows["std_error"]
    print(f"\n{result.record['failed']} of 60 failed\n{summary.to_string(float_format='%.4g')}")
    print(f"coverage {summary['coverage'].mean():.3f}, largest |z| {z.max():.2f}")
    assert result.record["failed"] == 0
    assert 0.92 < summary["coverage"].mean() < 0.98
    assert (abs(summary["bias"]) < 0.5 * summary["sd"]).all()
    assert z[rows["replication"] <= 15].max() < 4  # 510 normal draws pass 4 one time in thirty


@pytest.mark.parametrize(("passes", "allowed"), [(1, 1.5), (2, 0.6)])
def test_sampled_is_near_exact(passes, allowed):
    exact = telecli.estimate(CONFIG, report=False)
    settings = {"estimation.method": "sampled", "estimation.passes": passes}
    sampled = telecli.estimate(CONFIG, overrides=settings, report=False)
    errors = column(sampled, "std_error")
    gap = (abs(column(sampled) - column(exact)) / errors).max()
    wider = (errors / column(exact, "std_error")).mean()
    print(f"\npass {passes}: within {gap:.2f} standard errors, which are {wider:.3f} times as wide")
    assert sampled.converged
    assert gap < allowed
