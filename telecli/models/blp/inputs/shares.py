"""Each product's share of all potential consumers, and whether an outside good is left."""

import numpy as np
import pandas as pd

from telecli.data.inputs import Inputs
from telecli.errors import listing
from telecli.messages import warn
from telecli.models.blp.inputs.layout import OUTSIDE_SHARE
from telecli.models.blp.spec import Config

_FINEST_DECIMAL = 7  # single precision, in which Stata saves, keeps no more
_SMALL_OUTSIDE_SHARE = 0.02
_RENAME = "If they have other names, give the table `columns: {shares: THEIR_NAME}`."
_NEEDS_AN_OUTSIDE_GOOD = (
    "Shares are fractions of all potential consumers: divide sales by a market size that counts "
    "non-buyers too. For shares of buyers alone, say `spec.inside_shares: true`, and fix or "
    "calibrate `outside_share`."
)


def with_shares(config: Config, products: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    _check_market_sizes(products, inputs)
    if config.spec.inside_shares:
        return _rescaled(config, products, inputs)
    if "shares" in products:
        rounding = pd.Series(_last_digit(products["shares"]), products.index)
    else:
        _require_quantities(products, inputs)
        products = products.assign(shares=products["quantity"] / products["market_size"])
        rounding = _rounding_of_quantities(products)
    if "quantity" not in products and "market_size" in products:
        products = products.assign(quantity=products["shares"] * products["market_size"])
    _check_outside_shares(products, rounding, inputs)
    return products


def market_sizes(config: Config, products: pd.DataFrame) -> np.ndarray | None:
    """Each market's potential consumers, if the table tells."""
    markets = products.groupby("market_ids", sort=False)
    if config.spec.inside_shares and "quantity" in products:
        return (markets["quantity"].sum() / markets["shares"].sum()).to_numpy()
    return markets["market_size"].first().to_numpy() if "market_size" in products else None


def _rescaled(config: Config, products: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """Until a free outside share is known, any will do; a large one suits any agents' weights."""
    if not {"shares", "quantity"} & set(products):
        inputs.reject_table("products", f"there is no column `shares` or `quantity`. {_RENAME}")
        inputs.check()
    if {"quantity", "market_size"} <= set(products):
        warn(
            "With `spec.inside_shares`, a market's size is its sales over 1 - `outside_share`, so "
            "the column `market_size` is not used."
        )
    sales = products["shares" if "shares" in products else "quantity"]
    outside = config.estimation.fixed.get(OUTSIDE_SHARE, 0.99)
    if not 0 < outside < 1:
        inputs.reject_key(f"estimation.fixed.{OUTSIDE_SHARE}", "give a fraction between 0 and 1.")
    inside = sales.groupby(products["market_ids"]).transform("sum")
    return products.assign(shares=sales / inside * (1 - outside))


def _check_market_sizes(products: pd.DataFrame, inputs: Inputs) -> None:
    if "market_size" in products:
        sizes = products.groupby("market_ids")["market_size"]
        uneven = sizes.transform("max") > sizes.transform("min") * (1 + 1e-9)
        cause = "a market has more than one size. Give all its rows the same."
        inputs.reject("products", uneven, cause, "market_size")


def _require_quantities(products: pd.DataFrame, inputs: Inputs) -> None:
    if not {"quantity", "market_size"} <= set(products):
        inputs.reject_table(
            "products",
            f"there is no column `shares`. Add it, or both `quantity` and `market_size`. {_RENAME}",
        )
        inputs.check()


def _last_digit(column: pd.Series) -> float:
    """The largest power of ten of which every value is a multiple: 0.001 for three decimals."""
    values = column.to_numpy(float)
    for power in range(int(np.log10(values.max())), -_FINEST_DECIMAL, -1):
        multiples = values / 10.0**power
        if np.allclose(multiples, np.round(multiples), rtol=1e-7, atol=0):
            return 10.0**power
    return 10.0**-_FINEST_DECIMAL


def _rounding_of_quantities(products: pd.DataFrame) -> pd.Series:
    """Whole numbers may be exact counts, so they are doubted only where nearly everyone buys."""
    inside = products.groupby("market_ids")["shares"].transform("sum")
    rounding = _last_digit(products["quantity"]) / products["market_size"]
    return rounding.where(1 - inside < _SMALL_OUTSIDE_SHARE, 0.0)


def _check_outside_shares(products: pd.DataFrame, rounding: pd.Series, inputs: Inputs) -> None:
    """`rounding` is the most that rounding can have taken from each share."""
    markets = products["market_ids"]
    totals = products["shares"].groupby(markets, sort=False).sum()
    doubt = rounding.groupby(markets, sort=False).sum()
    if len(full := totals[totals >= 1 - 1e-12]):
        inputs.reject(
            "products",
            markets.isin(full.index),
            f"shares sum to 1 or more in market {listing(full.index, most=5)} (first: "
            f"{full.iloc[0]:.4g}), which leaves nothing for the outside good. "
            f"{_NEEDS_AN_OUTSIDE_GOOD}",
        )
    elif len(nearly := totals[1 - totals <= doubt * (1 + 1e-9)]):
        warn(
            f"The outside share is no larger than the shares' rounding in {len(nearly):,} of "
            f"{len(totals):,} markets (`{nearly.index[0]}` sums to {nearly.iloc[0]:.8g}), so "
            f"results may rest on rounding alone. {_NEEDS_AN_OUTSIDE_GOOD}"
        )
