"""Configs of pyblp's real data sets, and helpers that the BLP tests share."""

import pandas as pd
import pyblp
import yaml

from benchmarks.peers.blp_specs import AUTOMOBILES, NEVO
from tests.support import ROOT

pyblp.options.verbose = False
__all__ = ["AUTOMOBILES", "NEVO", "changed", "example", "nevo_products", "statistics"]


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


def statistics(result, table="fit", column="value"):
    return result.tables[table].set_index("statistic")[column]
