"""What `missing: drop` and `keep` mean for market data, where a row cannot leave by itself.

A product that left its market would hand its share to the outside good, and an agent who left would
hand over their weight.
"""

from collections.abc import Sequence

import pandas as pd

from telecli.data.inputs import Inputs
from telecli.data.schema import Column
from telecli.errors import listing
from telecli.messages import warn

_MARKET = Column("market_ids", "label")


def rows_with_moments(products: pd.DataFrame, columns: Sequence[str], inputs: Inputs) -> pd.Series:
    """False where one of `columns`, which only the moments read, is blank."""
    complete = pd.Series(True, products.index)
    for name in columns:
        blank = products[name].isna()
        inputs.missing("products", blank, name)
        complete &= ~blank
    inputs.check()
    if not complete.any():
        cause = f"every row has a blank in {listing(columns)}. Check for an empty column."
        inputs.reject_table("products", cause)
    elif not complete.all():
        warn(
            f"{(~complete).sum():,} of {len(complete):,} products lack an instrument. "
            "They stay in their markets, and only their moments are left out of the estimation."
        )
    return complete


def in_whole_markets(products: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """The products, less every market from which a row was dropped."""
    dropped = _dropped_cells(inputs, "products", products, _MARKET)
    if dropped.empty:
        return products
    inputs.reject(
        "products",
        dropped.isna() & _dropped_with_sales(products, inputs).reindex(dropped.index),
        "the market is missing, so this product's share would go to the outside good of an "
        "unknown market. Fill it in, or delete the row if it is no product.",
        "market_ids",
    )
    markets = dropped.dropna().unique()
    kept = products[~products["market_ids"].isin(markets)]
    advice = "Fill in the blanks, or delete those rows whose product was not on sale."
    if kept.empty:
        cause = f"every market has a product with a missing value, so none is left. {advice}"
        inputs.reject_table("products", cause)
    inputs.check()
    if len(markets):
        warn(
            f"{len(markets):,} whole market(s) are dropped ({listing(markets, most=4)}), since a "
            f"product with a missing value would otherwise join the outside good. {advice}"
        )
    return kept


def require_every_product(products: pd.DataFrame, inputs: Inputs) -> None:
    """For a panel, in which a gap would read as a withdrawal and a new release."""
    rows = _dropped_with_sales(products, inputs)
    cause = (
        "a value is missing, and the row cannot be dropped: the product would seem to have been "
        "withdrawn. Fill it in, or delete the row if the product was not on sale."
    )
    inputs.reject("products", rows, cause)
    inputs.check()


def warn_of_left_out(
    products: pd.DataFrame, inputs: Inputs, *, rescaled: bool, panel: bool
) -> None:
    """`keep` may take out whole markets, and products with no sales, at no cost."""
    table = inputs["products"]
    sales = next(filter(table.has, ("shares", "quantity")), None)
    if not table.options.keep or sales is None:
        return
    markets, sold = table.left_out(_MARKET), table.left_out(Column(sales))
    lost = markets[markets.isin(products["market_ids"].unique()) & ~(sold <= 0)]
    if lost.empty:
        return
    effect = "They join the outside good, so their prices never respond."
    if rescaled:
        effect += " The other products' shares are rescaled, so `outside_share` must count them."
    if panel:
        effect += " They also read as withdrawn in those periods."
    warn(
        f"`keep` leaves out {len(lost):,} product(s) from {lost.nunique():,} market(s) that stay "
        f"({listing(lost.unique(), most=3)}). {effect} To avoid that, leave out whole markets."
    )


def with_whole_weights(agents: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """The agents who are left in a market share the weight of those who were dropped."""
    if "weights" not in agents:
        return agents
    markets, weights = (_absent_cells(agents, inputs, c) for c in (_MARKET, Column("weights")))
    elsewhere = markets.notna() & ~markets.isin(agents["market_ids"].unique())
    markets, weights = markets[~elsewhere], weights[~elsewhere]
    if markets.empty:
        return agents
    cause = (
        "an agent without a market or a weight cannot be dropped, as the others must take up that "
        "weight. Fill it in, or delete the row and scale the market's weights to sum to 1."
    )
    inputs.reject("agents", markets.isna() != weights.isna(), cause)
    inputs.check()
    lost = agents["market_ids"].map(weights.astype(float).groupby(markets).sum()).fillna(0.0)
    left = agents.groupby("market_ids")["weights"].transform("sum")
    warn("The remaining agents' weights are scaled up, so that each market keeps its total.")
    return agents.assign(weights=agents["weights"] * (1 + lost / left))


def _absent_cells(agents: pd.DataFrame, inputs: Inputs, column: Column) -> pd.Series:
    dropped = _dropped_cells(inputs, "agents", agents, column)
    if not inputs["agents"].options.keep:
        return dropped
    return pd.concat([dropped.astype(object), inputs["agents"].left_out(column).astype(object)])


def _dropped_with_sales(products: pd.DataFrame, inputs: Inputs) -> pd.Series:
    """For each dropped row, whether it shows any sales. A note below the table does not."""
    dropped = _dropped_cells(inputs, "products", products, _MARKET)
    selling = pd.Series(False, dropped.index)
    for name in ("shares", "quantity", "prices"):
        if len(dropped) and name in products:
            selling |= _dropped_cells(inputs, "products", products, Column(name)).notna()
    return selling


def _dropped_cells(inputs: Inputs, name: str, kept: pd.DataFrame, column: Column) -> pd.Series:
    """A column in the rows that `missing: drop` took out of a table; NaN where it is blank."""
    table = inputs[name]
    if len(kept) == len(table.cells):
        return pd.Series([], dtype=object)
    return table.read(column).drop(kept.index)
