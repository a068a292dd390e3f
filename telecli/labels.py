"""Ids and labels are text everywhere, so that a config's `1` meets a table's `1.0`."""

import re
from collections.abc import Iterable
from numbers import Real

_WHOLE_WITH_ZEROS = re.compile(r"(-?\d+)\.0+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def as_label(value: object) -> str:
    """`1.0` becomes `1`; `007` stays `007`."""
    if isinstance(value, Real) and not isinstance(value, int) and float(value).is_integer():
        return str(int(float(value)))
    text = str(value).strip()
    whole = _WHOLE_WITH_ZEROS.fullmatch(text)
    return whole[1] if whole else text


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def sorted_labels(labels: Iterable[str]) -> list[str]:
    """The distinct labels: by value if all are numbers, else alphabetically."""
    distinct = sorted(set(labels))
    return sorted(distinct, key=float) if all(map(is_number, distinct)) else distinct
