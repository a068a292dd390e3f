"""Markets in the order of time, and the windows that expand over them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.dates import chronological, standard_periods
from telecli.data.values import positions
from telecli.errors import InputError, listing, suggestion
from telecli.messages import warn
from telecli.models.blp.inputs.reading import as_labels
from telecli.models.blp.spec import Windows


class Window(NamedTuple):
    end: str
    rows: np.ndarray


def time_order(labels: pd.Series, remedy: str = "") -> list[str]:
    """The distinct labels, earliest first if they are times or numbers.

    Give a `remedy` where results depend on the order, and one that is only a guess is warned of.
    """
    distinct = labels.unique().tolist()
    try:
        standard = standard_periods(distinct)
    except ValueError:
        standard = distinct
    place = {label: n for n, label in enumerate(chronological(standard))}
    placed = sorted(zip(map(place.get, standard), distinct, strict=True))
    order = [label for _, label in placed]
    if not remedy:
        return order
    known = re.compile(r"\D*(-?[\d.]+|\d{4}(Q\d|-\d\d(-\d\d)?))")
    stems = {re.sub(r"[-\d.]", "", label) for label in standard}
    if len(stems) > 1 or not all(map(known.fullmatch, standard)):
        warn(f"`{labels.name}` holds no times, so its order is taken as {listing(order)}. {remedy}")
    return order


def expanding_windows(windows: Windows | None, products: pd.DataFrame) -> tuple[Window, ...]:
    if windows is None:
        return ()
    key, labels = "estimation.windows", as_labels(products[windows.by])
    if (labels.groupby(products["market_ids"]).nunique() > 1).any():
        cause = f"`{windows.by}` varies within a market. Name a column that dates whole markets."
        raise InputError(cause, key=f"{key}.by")
    order = time_order(labels, "If that is wrong, name a column of dates in `windows.by`.")
    for end in windows.ends or [str(windows.first)]:
        if end not in order:
            cause = f"no market has `{end}` in `{windows.by}`. {suggestion(end, order)}"
            raise InputError(cause, key=f"{key}.{'ends' if windows.ends else 'first'}")
    ends = windows.ends or order[order.index(str(windows.first)) :]
    period = positions(labels, order)
    return tuple(
        Window(end, np.flatnonzero(period <= n)) for n, end in enumerate(order) if end in ends
    )
