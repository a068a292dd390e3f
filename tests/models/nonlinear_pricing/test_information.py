"""The errors of sigma_eta and rho_eta, which correlated shocks put to the test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from telecli.engines.search import Optimum, Status
from telecli.models.nonlinear_pricing import estimator
from telecli.models.nonlinear_pricing.information import shock_information
from telecli.models.nonlinear_pricing.likelihood import Likelihood
from telecli.models.nonlinear_pricing.search import Found
from telecli.models.nonlinear_pricing.uncertainty import with_errors
from tests.support import problem_of


def covariance(sigma, rho, carriers):
    return sigma**2 * np.where(np.eye(carriers), 1, rho)


@pytest.mark.parametrize(("rho", "carriers"), [(0.55, 6), (-0.3, 3), (0.9, 2)])
def test_information_is_the_variance_of_the_scores(rho, carriers):
    point, draws = np.array([0.12, rho]), 200_000
    shocks = multivariate_normal(cov=covariance(*point, carriers)).rvs(draws, random_state=0)

    def log_density(at):
        return multivariate_normal(cov=covariance(*at, carriers)).logpdf(shocks)

    scores = np.array([log_density(point + h) - log_density(point - h) for h in 1e-6 * np.eye(2)])
    products = scores[:, None] * scores / 2e-6**2
    error = products.std(axis=-1) / np.sqrt(draws)
    assert (abs(shock_information(*point, carriers) - products.mean(axis=-1)) < 4 * error).all()


def test_errors_are_the_spread_of_estimates_when_shocks_are_correlated(market):
    sigma, rho = market.truth["sigma_eta"], 0.7
    fixed = {k: v for k, v in market.truth.items() if k not in ("sigma_eta", "rho_eta")}
    problem = problem_of(market.config(estimation={"fixed": fixed}), {"parameters.rho_eta": rho})
    vector, likelihood = problem.settings.to_evaluate(), Likelihood(problem, problem.market)
    optimum = Optimum(None, None, None, None, Status.CONVERGED, 0, 0)
    found = Found(likelihood, vector, likelihood.solve(vector), optimum)
    fit = with_errors(estimator.evaluate(problem), found, lambda steps: None)
    # Observed shocks of three carriers have closed-form estimates. The four months before the
    # third one's launch hold as much information as about three later ones, hence 29 months.
    shocks = np.random.default_rng(0).multivariate_normal(
        np.zeros(3), covariance(sigma, rho, 3), (20_000, 29)
    )
    variance = np.mean(shocks**2, axis=(1, 2))
    correlation = (np.mean(shocks.sum(axis=2) ** 2, axis=1) / (3 * variance) - 1) / 2
    errors = fit.table().set_index("parameter")["std_error"][["sigma_eta", "rho_eta"]]
    # The printed errors are asymptotic, and 29 months leave them a few percent off.
    assert_allclose(errors, [np.sqrt(variance).std(), correlation.std()], rtol=0.1)
