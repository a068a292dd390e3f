"""The columns that say which product, or pair of products, a table's row is about."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.models.blp.pricing.demand import Block, Demand
from telecli.models.blp.pricing.plan import product_labels
from telecli.results import Table

_MOST_SHOWN = 12  # products of the first market, whose pairs fit a page


def row_labels(products: pd.DataFrame) -> pd.DataFrame:
    products = products.reset_index(drop=True)
    ids = products["product_ids"] if "product_ids" in products else product_labels(products)
    return pd.DataFrame({"market_ids": products["market_ids"], "product": ids})


class Pairs(NamedTuple):
    """A value for ordered pairs of rows within a market."""

    product: np.ndarray
    other: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, block: Block, matrices: np.ndarray) -> "Pairs":
        """`matrices` are for the block's first markets."""
        present = block.present[: len(matrices)]
        b, j, k = np.nonzero(present[:, :, None] & present[:, None])
        return cls(block.rows[b, j], block.rows[b, k], matrices[b, j, k])

    @classmethod
    def joined(cls, parts: list["Pairs"]) -> "Pairs":
        """In the products' order."""
        whole = cls(*map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(whole.product, kind="stable")
        return cls(*(column[order] for column in whole))


def pairwise_table(
    demand: Demand, pairs: Pairs, name: str, title: str, columns: tuple[str, str], note: str
) -> Table:
    """`columns` name the other product and the value. Under `to`, a product itself is `outside`."""
    labels = row_labels(demand.products.head(pairs.product.max() + 1))
    names = pd.Categorical(labels["product"].astype("str"))
    if "outside" not in names.categories:
        names = names.add_categories(["outside"])
    (other_column, value_column), others = columns, names[pairs.other]
    if other_column == "to":
        others[pairs.product == pairs.other] = "outside"
    frame = pd.DataFrame(
        {
            "market_ids": pd.Categorical(labels["market_ids"])[pairs.product],
            "product": names[pairs.product],
            other_column: others,
            value_column: pairs.values,
        }
    )
    first = np.flatnonzero(demand.padding.group == 0)[:_MOST_SHOWN]
    shown = np.isin(pairs.product, first) & np.isin(pairs.other, first)
    return Table(name, title, frame, note, excerpt=frame[shown])
