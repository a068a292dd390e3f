"""A scenario's tables: prices, shares, profit, surplus and concentration, before and after."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.messages import warn
from telecli.models.blp.derived.labels import row_labels
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.pricing.equilibrium import Outcome
from telecli.models.blp.pricing.plan import Plan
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
        margins = prices - self.taxes - self.costs
        margins[np.isnan(prices) & np.isfinite(self.costs)] = 0.0  # of a removed product
        if not self.demand.priced:
            prices = np.full(len(prices), np.nan)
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
        blank = np.full(len(inside), np.nan)
        columns = {
            "surplus": surplus if demand.priced else blank,
            "profit": np.bincount(market, rows["profit"]),
            "hhi": hhi if "firm_ids" in demand.products else blank,
            "tax": np.bincount(market, np.nan_to_num(self.taxes) * rows["share"]),
            "inside_share": inside,
        }
        return {k: np.where(self.outcome.converged, v, np.nan) for k, v in columns.items()}


def scenario_outputs(
    before: Side, after: Side, plan: Plan, sizes: np.ndarray | None, *, taxed: bool
) -> Outputs:
    """`sizes` are the markets' potential consumers, if known."""
    demand, converged = before.demand, after.outcome.converged
    products = _products(before, after, plan)
    growth = _price_growth(products)
    old, new = (side.by_market(before.outcome.slopes) for side in (before, after))
    listed = ["surplus", "profit", "hhi", "tax"] if taxed else ["surplus", "profit", "hhi"]
    markets = pd.DataFrame({"market_ids": demand.markets, "converged": converged})
    markets = markets.assign(**_paired({name: old[name] for name in listed}, new))

    rows = _price_rows(products, growth) if demand.priced and converged.all() else {}
    rows |= {name: (old[name].mean(), new[name].mean()) for name in [*listed, "inside_share"]}
    selling = new["inside_share"] > 0  # an emptied market has no concentration
    if selling.any() and converged.all():
        rows["hhi"] = old["hhi"][selling].mean(), new["hhi"][selling].mean()
    if sizes is not None:
        rows |= {f"total_{n}": (sizes @ old[n], sizes @ new[n]) for n in ("surplus", "profit")}
    tables = [
        _summary(rows),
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
    if not (growth.abs() > 1e-8).any():
        return Outputs(tables)
    points = Series(products["price_before"], growth, kind="points")
    panel = Panel([points], "price before", "change in price (%)", reference=0)
    return Outputs(tables, [Figure("price_changes", "Price changes", [panel])])


def _products(before: Side, after: Side, plan: Plan) -> pd.DataFrame:
    frame, old = row_labels(before.demand.products), before.by_product()
    if n_added := len(plan.added):
        markets = after.demand.products["market_ids"].to_numpy()[-n_added:]
        added = pd.DataFrame({"market_ids": markets, "product": plan.added})
        frame = pd.concat([frame, added], ignore_index=True).astype("str")
        absent = {"price": np.nan, "share": 0.0, "profit": 0.0}
        old = {name: np.r_[old[name], np.full(n_added, absent[name])] for name in old}
    owners = plan.owners if "firm_ids" in before.demand.products else np.nan
    return frame.assign(firm_ids=owners, **_paired(old, after.by_product()))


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


def _price_rows(products: pd.DataFrame, growth: pd.Series) -> dict[str, tuple[float, float]]:
    throughout = products.dropna(subset=["price_before", "price_after"])
    old, new, shares = (throughout[n] for n in ("price_before", "price_after", "share_before"))
    index = np.nan if _has_no_growth(products).any() else 100 + growth.mean()
    weighted = 100 * (shares @ new) / (shares @ old) if shares @ old > 0 else np.nan
    return {
        "price": (old.mean(), new.mean()),
        "price_index": (100, index),
        "weighted_price_index": (100, weighted),
    }


def _summary(rows: dict[str, tuple[float, float]]) -> Table:
    frame = pd.DataFrame(
        [(name, *pair) for name, pair in rows.items()], columns=["statistic", "before", "after"]
    )
    frame["change"] = frame["after"] - frame["before"]
    note = (
        "Prices are of the products on sale throughout: plain means, or weighted by earlier sales. "
        f"The rest are means over markets. {_UNITS}"
    )
    if "total_surplus" in rows:
        note += " Totals are summed over all consumers and markets."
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
