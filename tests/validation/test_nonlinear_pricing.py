import pytest

import telecli
from tests.support import CONFIGS


@pytest.mark.validation
def test_bias_and_coverage():
    result = telecli.montecarlo(CONFIGS / "huang2007.yaml", replications=20, report=False)
    summary = result.tables["summary"].set_index("parameter").drop("sigma_nu")
    print(f"\n{result.record['failed']} failed\n{summary.to_string()}")
    assert result.converged
    sharp = summary.drop(["alpha", "b", "sigma_eps", "c_theta", "rho_theta"])
    assert (sharp["bias"].abs() < 4 * sharp["sd"] / 20**0.5).all()
    assert summary["coverage"].min() >= 0.8  # 3 chances in 1,000 to fail at a true 95%
