"""The labels that Stata, SPSS and R attach to codes."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from telecli.data.numbers import MISSING_MARKS
from telecli.data.raw import RawTable
from telecli.errors import listing
from telecli.labels import as_label


def with_labels_shown(
    table: RawTable, wanted: Callable[[str], bool], missing: Callable[[str], list[str]]
) -> RawTable:
    """A column whose values all have labels shows them, and keeps its codes beside it.

    `wanted` and `missing` give, for a header, whether to use labels and what marks a missing value.
    """
    shown, codes, used, doubts = {}, {}, {}, {}
    for header, labels in table.labels.items():
        column = table.cells[header]
        marks = {"", *missing(header)}
        is_mark = {
            value: as_label(value) in marks or labels.get(value, "?").strip() in marks - {""}
            for value in column.dropna().unique()
        }
        values = sorted(value for value, marked in is_mark.items() if not marked)
        labelled = [value for value in values if value in labels]
        if not wanted(header) or not labelled:
            shown[header] = _blanked(column, values)
        elif len(labelled) == len(values):
            used[header] = _distinct({value: labels[value] for value in values})
            codes[header] = _blanked(column, values)
            shown[header] = column.map(used[header]).astype("str").fillna("")
        else:
            shown[header] = _blanked(column, values)
            doubts[header] = (
                f"only some values of `{header}` have labels "
                f"({listing(f'{as_label(code)} = {labels[code]}' for code in labelled)}), so it is "
                "read as numbers. If those codes mean missing, list them under `na_values`."
            )
    cells = table.cells.copy(deep=False)
    for header, column in shown.items():
        cells[header] = column
    return replace(table, cells=cells, codes=codes, labels=used, doubts=doubts)


def _blanked(column: pd.Series, values: list[Any]) -> pd.Series:
    """The column with nothing but these values."""
    kept = column.isin(values)
    if (kept | column.isna()).all():
        return column
    return column.where(kept, "") if column.dtype == "str" else column.where(kept)


def _distinct(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Codes that share a label stay apart, as `Alton (1)` and `Alton (3)`."""
    labels = {code: as_label(label) or as_label(code) for code, label in labels.items()}
    repeats = Counter(label for label in labels.values() if label.lower() not in MISSING_MARKS)
    return {
        code: f"{label} ({as_label(code)})" if repeats[label] > 1 else label
        for code, label in labels.items()
    }
