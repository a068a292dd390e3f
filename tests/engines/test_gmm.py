import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import chi2

from telecli.engines import gmm


@pytest.mark.parametrize("clustered", [False, True])
def test_the_sandwich_of_ols_moments_is_statsmodels(clustered):
    rng = np.random.default_rng(0)
    x, cluster = rng.normal(size=(200, 3)), rng.integers(20, size=200) if clustered else None
    options = {"cov_type": "cluster", "cov_kwds": {"groups": cluster, "use_correction": False}}
    peer = sm.OLS(x[:, 0] * rng.normal(size=200), x).fit(
        **(options if clustered else {"cov_type": "HC0"})
    )
    moments = x * peer.resid[:, None]
    ours = gmm.parameter_covariance(-x.T @ x / 200, gmm.two_stage_weight(x), moments, cluster)
    assert_allclose(ours, peer.cov_params(), rtol=1e-9)


def test_the_efficient_weight_inverts_the_centred_covariance():
    moments = np.random.default_rng(1).normal(2, 1, size=(50, 4))
    root = gmm.weight_root(gmm.efficient_weight(moments))
    assert_allclose(root.T @ root, np.linalg.inv(np.cov(moments.T, ddof=0)))
    assert np.isnan(gmm.weight_root(gmm.efficient_weight(moments, np.arange(50) % 3))).all()


@pytest.mark.parametrize("degrees", [1, 2, 7, 40, 501])
def test_hansen_p_values_are_scipys(degrees):
    for statistic in (0.0, 0.3, degrees, 3.0 * degrees):
        found = gmm.hansen_test(statistic, degrees + 2, 2)
        assert found.p_value == pytest.approx(chi2.sf(statistic, degrees), rel=1e-9)
