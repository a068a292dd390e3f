"""Choices and price proxies from spending records: Thacker (2016), appendices A and B."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from telecli.data.formula import Formula
from telecli.data.inputs import Inputs
from telecli.data.schema import Column
from telecli.errors import listing
from telecli.labels import as_label, sorted_labels
from telecli.models.choice_data.choices import (
    TABLE,
    Choices,
    complete_occasions,
    group_numbers,
    lenient,
)
from telecli.models.choice_data.spec import ChoiceSpec, Expenditure

PRICE = "price"


def holdings(expenditure: Expenditure) -> dict[str, tuple[int, int]]:
    """Each alternative, in sorted order, with the goods that it holds."""
    first, second = expenditure.goods
    held = {"none": (0, 0), first: (1, 0), second: (0, 1), "both": (1, 1)}
    return {label: held[label] for label in sorted_labels(held)}


def read_spending(
    spec: ChoiceSpec, inputs: Inputs, traits: Sequence[Column], common: Formula
) -> Choices:
    settings = spec.expenditure
    assert settings
    wanted = [Column(settings.size, "integer", at_least=1), *traits]
    wanted += [column for column in common.columns() if column.name != PRICE]
    wanted += [Column(name, "category") for name in settings.by]
    wanted.sort(key=lambda column: column.blank is not None)  # a column's first mention types it
    frame, spent = (_itemised if settings.code else _totalled)(settings, inputs, wanted)
    cell = group_numbers(frame, settings.by)
    size = frame[settings.size].to_numpy(np.int64)
    group = pd.factorize(cell * (size.max() + 1) + size, sort=True)[0]
    first = np.unique(group, return_index=True)[1]
    groups = frame.iloc[first][[name for name in settings.by if name != settings.size]]
    tables = []
    for good, amounts in zip(settings.goods, spent, strict=True):
        proxies = price_proxies(amounts, size, cell, group)
        _require_base(settings, inputs, good, frame, proxies["single"].isna().to_numpy()[group])
        tables.append(groups.reset_index(drop=True).assign(size=size[first], good=good, **proxies))
    inputs.check()
    held = holdings(settings)
    goods = np.array(list(held.values()))
    price = goods @ np.array([table[settings.price].to_numpy()[group] for table in tables])
    names = [name for name in dict.fromkeys(column.name for column in wanted) if name in frame]
    return Choices(
        tuple(held),
        frame[names],
        {PRICE: price},
        np.ones(price.shape, bool),
        np.argsort(goods @ [1, 2])[np.array([1, 2]) @ (spent > 0)],
        np.broadcast_to(frame.index.to_numpy(), price.shape),
        pd.concat(tables).sort_index(kind="stable").reset_index(drop=True),
    )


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
    settings: Expenditure, inputs: Inputs, good: str, frame: pd.DataFrame, lacking: np.ndarray
) -> None:
    if lacking.any():
        cells = frame.loc[lacking, settings.by].drop_duplicates().itertuples(index=False)
        named = [", ".join(map(as_label, values)) for values in cells]
        place = f" where {listing(settings.by)} is {listing(named, most=4)}" * bool(settings.by)
        inputs.reject(
            TABLE,
            frame.index[lacking],
            f"no one-person household buys `{good}`{place}, so it has no base price. Use fewer "
            "columns in `spec.expenditure.by`, or remove these rows.",
        )


def _totalled(
    settings: Expenditure, inputs: Inputs, wanted: list[Column]
) -> tuple[pd.DataFrame, np.ndarray]:
    amounts = [Column(name) for names in settings.goods.values() for name in names]
    frame = inputs.load(choices=[*amounts, *wanted])[TABLE]
    return frame, np.array([frame[names].sum(axis=1) for names in settings.goods.values()])


def _itemised(
    settings: Expenditure, inputs: Inputs, wanted: list[Column]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Items with other codes, or none, only show that the occasion exists."""
    assert settings.code and settings.amount
    typed = {column.name: column for column in reversed(wanted) if column.blank is None}
    ids = [typed.get(name, Column(name, "label")) for name in settings.occasion]
    items = [Column(settings.code, "label"), Column(settings.amount)]
    frame = inputs.load(choices=[*ids, *lenient([*items, *wanted])])[TABLE]
    for good, codes in settings.goods.items():
        if not frame[settings.code].isin(codes).any():
            cause = f"no row has {listing(codes)} in `{settings.code}`. Check the code."
            inputs.reject_key(f"spec.expenditure.goods.{good}", cause)
    codes = [code for codes in settings.goods.values() for code in codes]
    blanks = {name: frame[name].isna() for name in typed}
    blanks[settings.amount] = frame[settings.amount].isna() & frame[settings.code].isin(codes)
    blanks[settings.code] = frame[settings.code].isna() & (frame[settings.amount].abs() > 0)
    frame = complete_occasions(inputs, frame, settings.occasion, blanks)
    occasion = group_numbers(frame, settings.occasion)
    first = np.unique(occasion, return_index=True)[1]
    for name in typed:
        values = frame[name].to_numpy()
        cause = "the value differs within an occasion. Check `spec.expenditure.occasion`."
        inputs.reject(TABLE, frame.index[values != values[first][occasion]], cause, name)
    inputs.check()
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
