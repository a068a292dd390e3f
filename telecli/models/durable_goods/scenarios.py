"""Mergers, withdrawals, and changes to phones and to the call price."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.changes import apply_changes, column_meant, matching_rows
from telecli.errors import InputError, NotConvergedError, listing
from telecli.messages import warn
from telecli.models.durable_goods import market as supply
from telecli.models.durable_goods.economics import Offer
from telecli.models.durable_goods.market import Demand, Holdings, Market
from telecli.models.durable_goods.problem import Problem
from telecli.models.durable_goods.second_order import curvatures
from telecli.models.ownership import merged_firms
from telecli.results import Fit, Outputs, Table, statistics_frame

_HISTORY = ("phone", "group", "previous_price")  # these stay, whatever they were computed from


class ChangedMarket(NamedTuple):
    phones: pd.DataFrame
    offer: Offer
    repriced: np.ndarray  # the phones whose sellers choose their price again


def changed_market(problem: Problem, name: str) -> ChangedMarket:
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    if scenario.equilibrium and not problem.has_last_year:
        raise InputError(
            "new prices need markups, and markups need `previous_price` in the phones table. Add "
            "the column, or set `equilibrium: false`.",
            key=key,
        )
    lineage = problem.phone_lineage
    changed = {
        column_meant(problem.phones, given, f"{key}.change", lineage) for given in scenario.change
    }
    for column in changed & set(_HISTORY):
        cause = f"`{column}` describes the data, and a scenario cannot change it."
        raise InputError(cause, key=f"{key}.change")
    rows = matching_rows(problem.phones, scenario.where, f"{key}.where", lineage)
    phones = apply_changes(problem.phones, scenario.change, rows, f"{key}.change", lineage)
    phones = phones.assign(**{column: problem.phones[column] for column in _HISTORY})
    sets_price = any(lineage.is_built_on("price", column) for column in changed)
    still_dummies = phones[["rented", "on_market"]].isin([0, 1]).all(axis=None)
    if (phones["price"] < 0).any() or not still_dummies:
        cause = "prices cannot fall below 0, and `rented` and `on_market` must stay 0 or 1."
        raise InputError(cause, key=f"{key}.change")
    call_price = problem.offer.call_price if scenario.call_price is None else scenario.call_price
    offer = problem.utility.offer(phones, call_price)
    if not (np.isfinite(offer.quality).all() and np.isfinite(offer.valuation).all()):
        cause = "a term is undefined after the change, as with the log of 0. Change it by less."
        raise InputError(cause, key=f"{key}.change")
    removed, held = (
        matching_rows(problem.phones, where, f"{key}.{part}", lineage) & bool(where)
        for part, where in (("remove", scenario.remove), ("hold", scenario.hold))
    )
    if removed.all():
        raise InputError("no phone would be left. Remove less.", key=f"{key}.remove")
    firms = merged_firms(phones["firm"].to_numpy(), scenario.merge, f"{key}.merge")
    repriced = supply.for_sale(phones) & supply.for_sale(problem.phones) & scenario.equilibrium
    repriced &= ~(removed | held | (rows & sets_price))
    return ChangedMarket(phones.assign(firm=firms), offer._replace(available=~removed), repriced)


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    changed, market = changed_market(problem, name), Market(Demand(problem, fit))
    offer, residual = changed.offer, np.nan
    same_terms = problem.offer.rented == offer.rented  # a fee's cost says nothing of a sale's
    cost = np.where(same_terms, problem.offer.price - market.markup, np.nan)
    if changed.repriced.any():
        price, residual = _new_prices(market, changed, cost)
        offer = offer._replace(price=price)
    holdings = market.demand.holdings(offer)
    before = _products(market, problem.phones, problem.offer, market.holdings, market.markup)
    after = _products(market, changed.phones, offer, holdings, offer.price - cost)
    _warn_of_implausible(market, changed, after)
    products = pd.DataFrame({"phone": problem.phones["phone"].to_numpy()})
    for column in before:
        products[f"{column}_before"], products[f"{column}_after"] = before[column], after[column]
    summary = pd.DataFrame(
        {
            "before": _summary(market.demand, problem.offer, market.holdings, before),
            "after": _summary(market.demand, offer, holdings, after),
        }
    )
    summary = summary.assign(change=summary["after"] - summary["before"]).rename_axis("statistic")
    note = "Usage and surplus are per household; only the change in surplus has a meaning."
    tables = [
        Table(
            "summary",
            "Market",
            summary.reset_index(),
            note,
            show=True,
            keys=("statistic",),
            bootstrapped=("after", "change"),
        ),
        Table(
            "products",
            "Products",
            products,
            keys=("phone",),
            bootstrapped=("price_after", "sales_after"),
        ),
    ]
    if changed.repriced.any():
        values = {"repriced": changed.repriced.sum(), "relative_residual": residual}
        tables.append(Table("diagnostics", "Pricing conditions", statistics_frame(values)))
    return Outputs(tables)


def _new_prices(
    market: Market, changed: ChangedMarket, cost: np.ndarray
) -> tuple[np.ndarray, float]:
    advice = "Make a smaller change, `hold` some prices, or set `equilibrium: false`."
    if share := market.demand.likes_high_prices:
        raise NotConvergedError(
            f"No price equilibrium exists: {share:.1%} of households do not mind a higher price. "
            "Simplify `spec.income`, or set `equilibrium: false`."
        )
    selling = supply.for_sale(changed.phones) & changed.offer.available & np.isfinite(cost)
    ownership = supply.owners(changed.phones["firm"].to_numpy(), selling)
    price, residual = supply.equilibrium(market, changed.offer, ownership, changed.repriced, cost)
    if not residual <= supply.PRICE_TOLERANCE:
        raise NotConvergedError(
            f"No price equilibrium was found (relative residual {residual:.2g}). {advice}"
        )
    firms, offer = changed.phones["firm"].to_numpy(), changed.offer._replace(price=price)
    found = curvatures(market.demand, offer, price - cost, firms, selling, changed.repriced)
    if doubtful := [firm for firm, curvature in found.items() if curvature >= 0]:
        raise NotConvergedError(
            f"The prices that meet the first-order conditions are no maximum of profit for "
            f"{listing(doubtful)}, so they are no equilibrium. {advice}"
        )
    return price, residual


def _products(
    market: Market, phones: pd.DataFrame, offer: Offer, holdings: Holdings, margin: np.ndarray
) -> pd.DataFrame:
    def if_available(values: np.ndarray) -> np.ndarray:
        """0 for a removed phone; what is undefined stays so."""
        return np.where(offer.available | np.isnan(values), values, 0.0)

    stock = market.demand.stock(holdings)
    return pd.DataFrame(
        {
            "price": np.where(offer.available, offer.price, np.nan),
            "stock": stock,
            "sales": if_available(market.sales(phones, stock)),
            "profit": if_available(margin * market.paying_units(phones, stock)),
        }
    )


def _summary(demand: Demand, offer: Offer, holdings: Holdings, products: pd.DataFrame) -> pd.Series:
    money = demand.index.money
    surplus = demand.shares @ (holdings.log_total / money) if (money > 0).all() else np.nan
    return pd.Series(
        {
            "phones_per_household": products["stock"].sum() / demand.problem.population,
            "mean_usage": demand.shares @ holdings.usage,
            "sales": products["sales"].sum(min_count=1),
            "profit": products["profit"].sum(min_count=1),
            "rental_profit": products["profit"].mul(offer.rented).sum(min_count=1),
            "consumer_surplus": surplus,
        }
    )


def _warn_of_implausible(market: Market, changed: ChangedMarket, after: pd.DataFrame) -> None:
    ids = changed.phones["phone"].to_numpy()
    for column, what in (("sales", "negative sales"), ("price", "a negative price")):
        if (negative := (after[column] < 0).to_numpy()).any():
            warn(
                f"{negative.sum()} phone(s) have {what} in this scenario, which the totals keep: "
                f"{listing(ids[negative], most=3)}."
            )
    unknown = changed.offer.available & (changed.phones["on_market"] == 1).to_numpy()
    unknown &= after["profit"].isna().to_numpy() & market.demand.problem.has_last_year
    if unknown.any():
        warn(
            f"{unknown.sum()} phone(s) have no known cost on their new terms, so total `profit` "
            f"leaves them out: {listing(ids[unknown], most=3)}."
        )
    if (market.demand.problem.phones["on_market"] > changed.phones["on_market"]).any():
        warn(
            "`on_market: 0` only takes a phone out of sales and profit, and households still "
            "choose it. Use `remove` to withdraw it."
        )
    if (scrapped := market.previous_stock[~changed.offer.available].sum()) > 0:
        warn(
            f"A removed phone can no longer be held, so `sales` includes the replacing of last "
            f"year's {scrapped:,.0f} units."
        )
