"""A scenario's tables: prices, shares, profit, surplus and concentration, before and after."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.messages import warn
from telecli.models.blp.outputs import row_labels
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.pricing.equilibrium import Outcome
from telecli.results import Figure, Outputs, Panel, Series, Table

_UNITS = "Profit, surplus and tax are per potential consumer, in the unit of prices."


class Side(NamedTuple):
    demand: Demand
    outcome: Outcome
    costs: np.ndarray
    taxes: np.ndarray  # per unit sold

    def by_product(self) -> dict[str, np.ndarray]:
        """Blank in markets with no equilibrium."""
        prices, shares = self.outcome.prices, self.outcome.shares
        prices = prices if self.demand.priced else prices * np.nan
        margins = np.where(
            np.isnan(self.outcome.prices), 0 * self.costs, prices - self.taxes - self.costs
        )
        solved = self.outcome.converged[self.demand.padding.group]
        columns = {"price": prices, "share": shares, "profit": margins * shares}
        return {name: np.where(solved, values, np.nan) for name, values in columns.items()}

    def by_market(self, slopes: np.ndarray) -> dict[str, np.ndarray]:
        demand, market, rows = self.demand, self.demand.padding.group, self.by_product()
        weights, inside = demand.agents.weights, np.bincount(market, rows["share"])
        firm_share = pd.Series(rows["share"]).groupby([market, demand.firms]).transform("sum")
        with np.errstate(divide="ignore", invalid="ignore"):
            surplus = np.where(weights != 0, weights * self.outcome.log_sums / -slopes, 0).sum(1)
            hhi = 1e4 * np.bincount(market, rows["share"] * firm_share) / inside**2
        columns = {
            "surplus": surplus if demand.priced else inside * np.nan,
            "profit": np.bincount(market, rows["profit"]),
            "hhi": hhi if "firm_ids" in demand.products else inside * np.nan,
            "tax": np.bincount(market, np.nan_to_num(self.taxes) * rows["share"]),
            "inside_share": inside,
        }
        return {k: np.where(self.outcome.converged, v, np.nan) for k, v in columns.items()}


def scenario_outputs(before: Side, after: Side, *, taxed: bool) -> Outputs:
    demand = before.demand
    owners = demand.products.get("firm_ids", pd.Series(np.nan, demand.products.index)).to_numpy()
    products = row_labels(demand.products).assign(firm_ids=owners)
    products = products.assign(**_paired(before.by_product(), after.by_product()))
    old, new = (side.by_market(before.outcome.slopes) for side in (before, after))
    markets = pd.DataFrame({"market_ids": demand.markets, "converged": after.outcome.converged})
    listed = ["surplus", "profit", "hhi", *["tax"] * taxed]
    markets = markets.assign(**_paired({name: old[name] for name in listed}, new))
    growth = _price_growth(products)
    means = {name: (old[name].mean(), new[name].mean()) for name in [*listed, "inside_share"]}
    selling = new["inside_share"] > 0  # an emptied market has no concentration
    if selling.any() and after.outcome.converged.all():
        means["hhi"] = old["hhi"][selling].mean(), new["hhi"][selling].mean()
    tables = [
        _summary(
            products, growth, means, complete=demand.priced and bool(after.outcome.converged.all())
        ),
        Table("products", "Products", products, f"Firms are the owners before. {_UNITS}"),
        Table(
            "markets",
            "Markets",
            markets,
            f"{_UNITS} HHI is on shares of sales, up to 10,000.",
            keys=("market_ids",),
            bootstrapped=("surplus_after", "profit_after"),
        ),
    ]
    if "firm_ids" in demand.products:
        tables.append(_firms(products, growth))
    points = Series(products["price_before"], growth, kind="points")
    panel = Panel([points], "price before", "change in price (%)", reference=0)
    moved = bool((growth.abs() > 1e-8).any())
    return Outputs(tables, [Figure("price_changes", "Price changes", [panel])] * moved)


def _price_growth(products: pd.DataFrame) -> pd.Series:
    """In percent. It has no meaning for a price that was not positive."""
    if count := int(_has_no_growth(products).sum()):
        warn(
            f"{count:,} prices were 0 or negative, so `price_index` and their firms' changes in "
            "percent are left blank. Compare the mean prices."
        )
    before = products["price_before"].where(products["price_before"] > 0)
    return 100 * (products["price_after"] / before - 1)


def _has_no_growth(products: pd.DataFrame) -> pd.Series:
    return (products["price_before"] <= 0) & products["price_after"].notna()


def _paired(old: dict[str, np.ndarray], new: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    sides = {"before": old, "after": new}
    return {f"{name}_{when}": side[name] for name in old for when, side in sides.items()}


def _summary(
    products: pd.DataFrame, growth: pd.Series, means: dict[str, tuple], *, complete: bool
) -> Table:
    on_sale = products[products["price_after"].notna()]
    prices = on_sale["price_before"].mean(), on_sale["price_after"].mean()
    index = np.nan if _has_no_growth(products).any() else 100 + growth.mean()
    rows = {"price": prices, "price_index": (100, index)} if complete else {}
    frame = pd.DataFrame(
        [(name, *pair) for name, pair in (rows | means).items()],
        columns=["statistic", "before", "after"],
    )
    frame["change"] = frame["after"] - frame["before"]
    note = (
        "Plain means: of prices and their ratios over the products still on sale, of the rest over "
        f"markets. {_UNITS}"
    )
    frame, values = frame.dropna(subset="before"), ("after", "change")
    return Table(
        "summary", "Summary", frame, note, show=True, keys=("statistic",), bootstrapped=values
    )


def _firms(products: pd.DataFrame, growth: pd.Series) -> Table:
    summed = [f"{name}_{when}" for name in ("share", "profit") for when in ("before", "after")]
    firms = products.assign(growth=growth, undefined=_has_no_growth(products)).groupby(
        "firm_ids", sort=False
    )
    frame = firms[summed].sum(skipna=False) / products["market_ids"].nunique()
    frame.insert(0, "price_change_percent", firms["growth"].mean().mask(firms["undefined"].any()))
    return Table(
        "firms",
        "Firms",
        frame.reset_index(),
        f"Means over markets, by owner before. {_UNITS}",
        keys=("firm_ids",),
        bootstrapped=("price_change_percent", "share_after", "profit_after"),
    )
