"""Signs that a column of ids or names is not what its user believes."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from telecli.data.values import LARGEST_EXACT
from telecli.errors import listing

_WITH_EXPONENT = re.compile(r"\d(?:[.,](?P<decimals>\d+))?(?P<letter>[eE])\+(?P<power>\d\d?)")
_SPREADSHEET_DIGITS = 15  # a spreadsheet turns any further digit into 0
_LARGEST_EXACT_FLOAT32 = 2**24
_LIKE_A_QUESTION = re.compile(r'.{10,}\?.*|\{"ImportId".*', re.DOTALL)


def doubts_about_labels(cells: pd.Series, labels: pd.Series) -> Iterator[str]:
    """`labels` are the column's distinct values, as text, in the order they first appear."""
    header = str(cells.name)
    if example := _rounded_id(cells, labels):
        yield (
            f"the ids in `{header}`, such as `{example}`, look rounded: they were stored as "
            "numbers too long to keep every digit, so different ids may have become one. Export "
            "the column from its source again, as text."
        )
    if labels.str.fullmatch("[0-9]+").all():  # such ids can be very many
        return
    if twins := _near_twins(labels):
        yield (
            f"{listing(twins, 4)} in `{header}` differ only in case, spaces or a full stop, and "
            "are read as different names."
        )
    for row, label in cells.head(2).items():
        if _LIKE_A_QUESTION.fullmatch(str(label)) and (cells == label).sum() == 1:
            yield (
                f"`{header}` holds `{label[:60]}` in row {row} alone, which reads like the wording "
                f"of a question. If that row is no answer, give the table `skip_rows: [{row}]`."
            )


def merged_as_numbers(cells: pd.Series, numbers: np.ndarray) -> bool:
    """Whether codes must stay text: they are too long for a number, or `07` stands beside `7`."""
    if (abs(numbers[np.isfinite(numbers)]) >= 10.0**_SPREADSHEET_DIGITS).any():
        return True
    if cells.dtype != "str":
        return cells.dtype == np.float32 and bool((cells.abs() > _LARGEST_EXACT_FLOAT32).any())
    distinct = pd.Series(cells.unique())
    if distinct.str.fullmatch(_WITH_EXPONENT.pattern).any():
        return bool(_rounded_id(cells, distinct))
    digits = distinct[distinct.str.fullmatch("[0-9]+")]
    return bool(digits.str.lstrip("0").duplicated().any())


def _near_twins(labels: pd.Series) -> list[str]:
    labels = labels.drop_duplicates()
    plain = labels.str.normalize("NFKC").str.lower().str.rstrip(".")
    plain = plain.str.replace("[\\s\u00a0]+", " ", regex=True)
    return sorted(labels[plain.duplicated(keep=False)], key=str.lower)


def _rounded_id(cells: pd.Series, labels: pd.Series) -> str:
    """An id that has lost digits, or "" if none seems to have."""
    if cells.dtype.kind == "f":
        exact = _LARGEST_EXACT_FLOAT32 if cells.dtype == np.float32 else LARGEST_EXACT
        if (too_long := cells[cells.abs() > exact]).size:
            return f"{too_long.iloc[0]:.0f}"
    long = labels[labels.str.len() > _SPREADSHEET_DIGITS]
    long = long[long.str.fullmatch("[1-9][0-9]+")]
    # One intact id in ten ends in 0 by chance, so a few prove nothing unless they end in several.
    lost = long.str.slice(_SPREADSHEET_DIGITS)
    if lost.str.len().sum() >= 3 and lost.str.fullmatch("0+").all():
        return str(long.iloc[0])
    for label in labels[labels.str.contains("+", regex=False)]:
        if (parts := _WITH_EXPONENT.fullmatch(label)) and _has_lost_digits(parts):
            return str(label)
    return ""


def _has_lost_digits(number: re.Match[str]) -> bool:
    """R writes the intact id 100000 as `1e+05`; a spreadsheet writes `E`, and rounds."""
    power = int(number["power"])
    short = len(number["decimals"] or "") < power
    return short and (
        number["letter"] == "E"
        or power >= _SPREADSHEET_DIGITS
        or len(number["decimals"] or "") >= 4
    )
