"""Configs of pyblp's real data sets, and helpers that the BLP tests share."""

import pandas as pd
import pyblp
import pytest
import yaml

from benchmarks.peers.blp_specs import AUTOMOBILES, NEVO, PETRIN
from tests.support import ROOT, column

pyblp.options.verbose = False
__all__ = ["AUTOMOBILES", "NEVO", "PETRIN"]
STAY = pyblp.Optimization("return")


def changed(config, **blocks):
    """A copy with keys added to some blocks; a key set to None is removed."""
    merged = {name: config.get(name, {}) | keys for name, keys in blocks.items()}
    kept = {n: {k: v for k, v in keys.items() if v is not None} for n, keys in merged.items()}
    return config | kept


def example(**blocks):
    """The `init` example, on data simulated in memory."""
    config = yaml.safe_load((ROOT / "telecli/models/blp/example.yaml").read_text())
    del config["data"]
    return changed(config, **blocks)


def nevo_products():
    return pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION)


def nevo_markets(count):
    """The first markets, made unequal in their numbers of products and agents."""
    products = nevo_products()
    markets = products["market_ids"].unique()[:count]
    products = products[products["market_ids"].isin(markets)].drop(index=range(24, 29))
    agents = pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION)
    agents = agents[agents["market_ids"].isin(markets)].drop(index=[0, 1])
    agents["weights"] = 1 / agents.groupby("market_ids")["weights"].transform("size")
    return {"products": products.reset_index(drop=True), "agents": agents.reset_index(drop=True)}


def said(result, words):
    return any(words in warning for warning in result.warnings)


def assert_matches(result, objective, expected):
    """Estimates to a hundredth of their error, and errors to 1%."""
    assert result.record["converged"]
    assert result.record["objective"] == pytest.approx(objective, rel=1e-4)
    estimates, errors = column(result), column(result, "std_error")
    for name, (estimate, error) in expected.items():
        assert estimates[name] == pytest.approx(estimate, abs=0.01 * errors[name]), name
        assert error is None or errors[name] == pytest.approx(error, rel=0.01), name


def statistics(result, table="fit", column="value"):
    return result.tables[table].set_index("statistic")[column]
