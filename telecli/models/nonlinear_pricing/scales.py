"""Typical amounts in the user's own money and unit, which place the starts and the first grid."""

import numpy as np

from telecli.models.nonlinear_pricing.market import Market
from telecli.models.nonlinear_pricing.plan_sheet import BLOCKED_PRICE

OUT_OF_REACH = 100  # an allowance this many times the mean use is in effect unlimited
PROHIBITIVE = 20  # a price this many times the fee per included unit in effect blocks use


def mean_use(market: Market) -> float:
    """Of a subscriber in a month."""
    return market.monthly_use().sum() / market.subscribers.sum()


def _included(market: Market) -> np.ndarray:
    """(T, K, P) use that is free whichever network it goes to."""
    return market.tariffs.allowance + market.tariffs.allowance_off


def _capped(market: Market) -> np.ndarray:
    """(T, K, P) the plans with an allowance that some subscribers use up."""
    tariffs, included = market.tariffs, _included(market)
    in_reach = (included > 0) & (included < OUT_OF_REACH * mean_use(market))
    return tariffs.on_sale & (tariffs.price_off > 0) & in_reach


def charges_for_use(market: Market) -> bool:
    """Whether any plan has a price, or a block, that a subscriber could meet."""
    tariffs, limit = market.tariffs, OUT_OF_REACH * mean_use(market)
    within = (tariffs.price_in > 0) & (tariffs.allowance + tariffs.allowance_in < limit)
    outside = (tariffs.price_off > 0) & (_included(market) < limit)
    return bool((tariffs.on_sale & (within | outside)).any())


def _median(values: np.ndarray) -> float | None:
    return float(np.median(values)) if len(values) else None


def _paid_price(market: Market) -> float | None:
    """The median price, leaving out those that stand for a block, such as 999."""
    tariffs, price = market.tariffs, market.tariffs.price_off
    prohibitive = (price * _included(market) > PROHIBITIVE * tariffs.fee) & (tariffs.fee > 0)
    return _median(price[tariffs.on_sale & (price > 0) & (price < BLOCKED_PRICE) & ~prohibitive])


def typical_fee(market: Market) -> float:
    """If no plan has a fee, a typical bill stands in."""
    tariffs = market.tariffs
    if fee := _median(tariffs.fee[tariffs.on_sale & (tariffs.fee > 0)]):
        return fee
    return (_paid_price(market) or 1.0) * mean_use(market)


def typical_price(market: Market) -> float:
    """If use only ever stops at the allowance, the fee per included unit stands in."""
    if price := _paid_price(market):
        return price
    capped = _capped(market)
    per_included_unit = _median(market.tariffs.fee[capped] / _included(market)[capped])
    return per_included_unit or typical_fee(market) / mean_use(market)


def top_allowance(market: Market) -> float | None:
    """The largest allowance of a typical menu, if menus have any."""
    largest = np.where(_capped(market), _included(market), 0.0).max(axis=-1)
    return _median(largest[largest > 0])
