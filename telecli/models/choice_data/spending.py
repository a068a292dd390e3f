"""Choices and price proxies from spending records: Thacker (2016), appendices A and B."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.data.schema import Column
from telecli.errors import InputError, listing
from telecli.labels import as_label, sorted_labels
from telecli.messages import warn
from telecli.models.choice_data.choices import group_numbers
from telecli.models.choice_data.request import Layout, Request, lenient
from telecli.models.choice_data.spec import ChoiceSpec, Expenditure

PRICE = "price"


def holdings(spec: ChoiceSpec) -> dict[str, tuple[int, int]]:
    """Each alternative, in sorted order, with the goods that it holds."""
    assert spec.expenditure
    first, second = spec.expenditure.goods
    held = {"none": (0, 0), first: (1, 0), second: (0, 1), "both": (1, 1)}
    return {label: held[label] for label in sorted_labels(spec.names or held)}


def read_spending(request: Request) -> Layout:
    settings, inputs = request.spec.expenditure, request.inputs
    assert settings
    held = holdings(request.spec)
    if len(held) < 2:
        raise InputError("list two or more different ones.", key="spec.alternatives")
    in_terms = [c for c in request.common.columns() if request.is_column(c.name)]
    wanted = [Column(settings.size, "integer", at_least=1), *request.trait_columns, *in_terms]
    wanted += [Column(name, "category") for name in settings.by]
    wanted += request.other_columns
    wanted += [column for column in request.condition_columns if request.table.has(column.name)]
    as_trait = any(column.name == PRICE for column in request.traits)
    wanted = [column for column in wanted if column.name != PRICE or as_trait]
    frame, spent = (_itemised if settings.code else _totalled)(settings, request, wanted)
    if "none" not in held:
        frame, spent = _without(request, frame, spent, "none", spent.max(axis=0) <= 0)
    cell = group_numbers(frame, settings.by)
    size = frame[settings.size].to_numpy(np.int64)
    group = pd.factorize(cell * (size.max() + 1) + size, sort=True)[0]
    first = np.unique(group, return_index=True)[1]
    groups = frame.iloc[first][[name for name in settings.by if name != settings.size]]
    tables = []
    for good, amounts in zip(settings.goods, spent, strict=True):
        proxies = price_proxies(amounts, size, cell, group)
        _require_base(settings, request, good, frame, proxies["single"].isna().to_numpy()[group])
        tables.append(groups.reset_index(drop=True).assign(size=size[first], good=good, **proxies))
    inputs.check()
    goods = np.array(list(held.values()))
    price = goods @ np.array([table[settings.price].to_numpy()[group] for table in tables])
    matches = ((spent > 0) == goods[:, :, None]).all(axis=1)  # (J, N)
    unlisted = ~matches.any(axis=0)  # they are buyers, so they have counted towards the prices
    frame, price = _without(request, frame, price, "what is not listed", unlisted)
    rows = np.broadcast_to(frame.index.to_numpy(), price.shape)
    traits = frame.drop(columns=[PRICE], errors="ignore") if not as_trait else frame
    choices = request.choices(
        list(held), traits, {PRICE: price}, rows, matches.argmax(axis=0)[~unlisted]
    )
    inputs.bind(request.name, PRICE, f"the `{settings.price}` proxy, from spending")
    prices = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    return Layout(replace(choices, prices=prices))


def _without(
    request: Request, frame: pd.DataFrame, values: np.ndarray, what: str, dropped: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """Less the occasions whose choice `spec.alternatives` leaves out. `values` is (..., N)."""
    if dropped.all():
        raise InputError("nobody's spending matches any of these.", key="spec.alternatives")
    if dropped.any():
        warn(
            f"{request.table.raw.source}: dropped {dropped.sum():,} of {len(frame):,} occasions, "
            f"whose choice ({what}) is not among `spec.alternatives`."
        )
    return frame[~dropped], values[..., ~dropped]


def price_proxies(
    spent: np.ndarray, size: np.ndarray, cell: np.ndarray, group: np.ndarray
) -> pd.DataFrame:
    """Both prices of one good for each group. Groups are a cell's sizes, in ascending order."""
    buys = pd.Series(np.where(spent > 0, spent, np.nan))
    base = buys.where(size == 1).groupby(cell).median().to_numpy()[cell]
    # Spending a line falls with the lines, so the nearest is on one side of the ratio or the other.
    fewer = np.clip(np.floor(buys / base), 1, size)
    high, low = buys / fewer, buys / np.minimum(fewer + 1, size)
    per_line = high.where(abs(high - base) <= abs(low - base) + 1e-12 * base, low)
    by_group = pd.DataFrame({"single": base, "per_line": per_line}).groupby(group)
    return by_group.median().assign(
        per_line=lambda prices: prices["per_line"].ffill(),  # never crosses cells: size 1 has one
        households=buys.groupby(group).count(),
    )


def _require_base(
    settings: Expenditure, request: Request, good: str, frame: pd.DataFrame, lacking: np.ndarray
) -> None:
    if lacking.any():
        cells = frame.loc[lacking, settings.by].drop_duplicates().itertuples(index=False)
        named = [", ".join(map(as_label, values)) for values in cells]
        place = f" where {listing(settings.by)} is {listing(named, most=4)}" if settings.by else ""
        request.reject(
            frame.index[lacking],
            f"no one-person household buys `{good}`{place}, so it has no base price. Use fewer "
            "columns in `spec.expenditure.by`, or leave these rows out with the table's `keep`.",
        )


def _totalled(
    settings: Expenditure, request: Request, wanted: list[Column]
) -> tuple[pd.DataFrame, np.ndarray]:
    amounts = [Column(name) for names in settings.goods.values() for name in names]
    frame = request.load([*amounts, *wanted])
    return frame, np.array([frame[names].sum(axis=1) for names in settings.goods.values()])


def _itemised(
    settings: Expenditure, request: Request, wanted: list[Column]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Items with other codes, or none, only show that the occasion exists."""
    assert settings.code and settings.amount
    typed = {column.name: column for column in reversed(wanted) if column.blank is None}
    ids = [typed.get(name, Column(name, "label")) for name in settings.occasion]
    items = [Column(settings.code, "label"), Column(settings.amount)]
    frame = request.load([*ids, *lenient([*items, *wanted])])
    for good, codes in settings.goods.items():
        if not frame[settings.code].isin(codes).any():
            cause = f"no row has {listing(codes)} in `{settings.code}`. Check the code."
            request.inputs.reject_key(f"spec.expenditure.goods.{good}", cause)
    codes = [code for codes in settings.goods.values() for code in codes]
    blanks = {name: frame[name].isna() for name in typed}
    blanks[settings.amount] = frame[settings.amount].isna() & frame[settings.code].isin(codes)
    blanks[settings.code] = frame[settings.code].isna() & (frame[settings.amount].abs() > 0)
    frame = request.complete_occasions(frame, settings.occasion, blanks)
    occasion = group_numbers(frame, settings.occasion)
    first = np.unique(occasion, return_index=True)[1]
    for name in typed:
        values = frame[name].to_numpy()
        cause = "the value differs within an occasion. Check `spec.expenditure.occasion`."
        request.reject(frame.index[values != values[first][occasion]], cause, name)
    request.inputs.check()
    bought = [
        frame[settings.amount].where(frame[settings.code].isin(codes), 0.0)
        for codes in settings.goods.values()
    ]
    spent, gross = (
        np.array([np.bincount(occasion, amounts) for amounts in items])
        for items in (bought, np.abs(bought))
    )
    # Bills and refunds that cancel leave a rounding error, which must not count as a purchase.
    return frame.iloc[first], np.where(abs(spent) > 1e-12 * gross, spent, 0.0)
