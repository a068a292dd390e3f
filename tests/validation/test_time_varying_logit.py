"""Bias and interval coverage at the paper's size, with paths drawn from the calibration."""

import numpy as np
import pytest

import telecli
from tests.support import CONFIGS

pytestmark = pytest.mark.validation

REPLICATIONS = 60


def test_monte_carlo():
    result = telecli.montecarlo(
        CONFIGS / "thacker2016_time_varying.yaml",
        overrides={"estimation.draws": 1000, "estimation.warmup": 1000},
        replications=REPLICATIONS,
        jobs=1,
        report=False,
    )
    summary = result.tables["summary"]
    print(f"\n{result.record['failed']} of {REPLICATIONS} failed\n{summary.to_string()}")
    assert result.converged
    assert (summary["coverage"] > 0.95 - 4 * np.sqrt(0.95 * 0.05 / REPLICATIONS)).all()
    # The mean of a weakly identified sd leans towards its diffuse prior, so only these are judged.
    normal = summary[~summary["parameter"].str.startswith("sd.")]
    assert (abs(normal["bias"]) < 4 * normal["sd"] / np.sqrt(REPLICATIONS)).all()
