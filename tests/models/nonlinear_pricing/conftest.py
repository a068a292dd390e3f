import pytest

from tests.models.nonlinear_pricing.brute_force import Market
from tests.models.nonlinear_pricing.data_market import DataMarket


@pytest.fixture(scope="session")
def market():
    return Market()


@pytest.fixture(scope="session")
def data_market():
    return DataMarket()
