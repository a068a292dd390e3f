import pytest

import telecli
from tests.models.blp.cases import example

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
