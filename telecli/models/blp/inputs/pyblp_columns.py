"""Columns that pyblp reads and this model does not. They are refused where they would matter."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from telecli.data.inputs import Inputs, InputTable, plain_name
from telecli.data.schema import Column
from telecli.engines.blocks import Padding


def numbered(table: InputTable, stem: str) -> list[str]:
    """The table's columns STEM0, STEM1, ... in order."""
    found = (re.fullmatch(rf"{stem}(\d+)", plain_name(name)) for name in table.current_names)
    return [match[0] for match in sorted(filter(None, found), key=lambda match: int(match[1]))]


def _matrix_names(table: InputTable, stem: str) -> list[str]:
    """pyblp counts from 0. Dummies such as `ownership1` and `ownership2` are the user's own."""
    return numbered(table, stem) if table.has(f"{stem}0") else []


def matrix_columns(table: InputTable, stem: str) -> list[Column]:
    """Column k is about a market's product k, so it is blank in markets with fewer."""
    return [Column(name, blank=np.nan) for name in _matrix_names(table, stem)]


def check_ownership(
    products: pd.DataFrame,
    padding: Padding,
    ownership_of: Callable[[np.ndarray], np.ndarray],
    inputs: Inputs,
) -> None:
    """`ownership_of` gives the model's own matrix among some rows."""
    if not (names := _matrix_names(inputs["products"], "ownership")):
        return
    given, differs = products[names].to_numpy(), np.zeros(len(products), bool)
    for in_market in pd.Series(padding.group).groupby(padding.group).indices.values():
        size = len(in_market)
        if size > len(names):
            differs[in_market] = True
        else:
            same = np.isclose(given[in_market, :size], ownership_of(in_market))
            differs[in_market] = ~same.all(axis=1)
    inputs.reject(
        "products",
        products.index[differs],
        f"the columns `{names[0]}` to `{names[-1]}` are not read, and here they differ from what "
        "`firm_ids` imply, so markups would not be pyblp's. Give products that are priced together "
        "one `firm_ids`, or state the weights in `spec.profit_weights`.",
    )


def check_availability(agents: pd.DataFrame, products: pd.DataFrame, inputs: Inputs) -> None:
    if not (names := _matrix_names(inputs["agents"], "availability")):
        return
    sizes = agents["market_ids"].map(products["market_ids"].value_counts()).to_numpy()
    on_sale = np.arange(len(names)) < sizes[:, None]
    limited = (on_sale & (agents[names].to_numpy() != 1)).any(axis=1)
    inputs.reject(
        "agents",
        agents.index[limited],
        f"the columns `{names[0]}` to `{names[-1]}` limit what these agents can buy, and this "
        "model offers every product to everyone in its market. Split the market by what is on "
        "offer. Deleting the columns fits another model, in which all is on offer.",
    )


def check_covariance_instruments(inputs: Inputs) -> None:
    if names := numbered(inputs["products"], "covariance_instruments"):
        inputs.reject_table(
            "products",
            f"`{names[0]}` asks for pyblp's covariance restrictions, which this model lacks. "
            "Deleting such columns estimates without those moments.",
        )
