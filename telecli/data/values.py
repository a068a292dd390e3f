"""The values that expressions work on: numbers, or text. A blank is NaN, or "" among text."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from telecli.labels import as_label, is_number

TRUTH_VALUES = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
LARGEST_EXACT = 2**53  # a float holds every whole number up to this
LONG_COLUMN = 100_000  # rows


class FormulaError(ValueError):
    """What is wrong with a formula; the caller adds the config key."""


def is_text(values: Any) -> bool:
    return isinstance(values, str) or getattr(values, "dtype", np.dtype(float)).kind in "OUT"


def is_blank(values: Any) -> np.ndarray:
    values = np.asarray(values)
    if _is_long_text(values):
        codes, distinct = codes_of(values.ravel())
        return np.append(distinct == "", True)[codes].reshape(values.shape)
    return pd.isna(values) | (values == "") if is_text(values) else np.isnan(values)


def differing(first: Any, second: Any) -> np.ndarray:
    """Where two arrays differ. Two blanks do not."""
    unequal = np.asarray(first != second)
    return unequal & ~(is_blank(first) & is_blank(second)) if unequal.any() else unequal


def _is_long_text(values: Any) -> bool:
    return bool(values.dtype == object and values.size > LONG_COLUMN)


def codes_of(values: Any) -> tuple[np.ndarray, Any]:
    """`pd.factorize`, which is slow on a long column of objects.

    Equal labels there mostly share one string, so the objects are first told apart by address.
    """
    if not _is_long_text(values):
        return pd.factorize(values)
    objects = np.asarray(values)
    by_address, addresses = pd.factorize(np.frombuffer(objects.tobytes(), np.intp))
    examples = np.empty(len(addresses), np.intp)
    examples[by_address] = np.arange(len(objects))
    codes, distinct = pd.factorize(objects[examples])
    return by_address if len(distinct) == len(examples) else codes[by_address], distinct


def factorized(values: Any) -> tuple[np.ndarray, list[str]]:
    """Each value's place among the distinct ones, and their labels. A blank's label is ""."""
    values = np.asarray(values)
    codes, distinct = codes_of(np.real(values).ravel())
    labels = [as_label(value) for value in distinct]
    if len(codes) and codes.min() < 0:
        codes[codes < 0] = len(labels)
        labels.append("")
    return codes.reshape(values.shape), labels


def positions(labels: pd.Series, order: Sequence[str]) -> np.ndarray:
    """Each label's place in `order`, or -1."""
    codes, distinct = codes_of(labels)
    return np.append(pd.Index(order).get_indexer(distinct), -1)[codes]


def by_label(values: Any, function: Callable[[str], Any], dtype: type) -> np.ndarray:
    """A function of each value's label, called once for each distinct one."""
    codes, labels = factorized(values)
    return np.array([function(label) for label in labels], dtype)[codes]


def as_text(values: Any) -> np.ndarray:
    return np.asarray(by_label(values, str, object), object)


def number_shown(label: str) -> float:
    """NaN unless the label is a number, or yes or no."""
    return float(label) if is_number(label) else TRUTH_VALUES.get(label.lower(), np.nan)


def as_numbers(values: Any) -> np.ndarray | None:
    """Text as numbers, or None if it holds a word."""
    numbers = by_label(values, number_shown, float)
    return None if (np.isnan(numbers) & ~is_blank(values)).any() else numbers
