import pytest

from tests.models.nonlinear_pricing.brute_force import Market


@pytest.fixture(scope="session")
def market():
    return Market()
