"""R's `.rds` and `.RData` files. They are parsed as data; R is not needed, and nothing is run."""

import io
import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from telecli.config.base import Source
from telecli.data.formats.packing import chosen_member
from telecli.data.formats.statistical import labelled_table
from telecli.data.raw import RawTable

_MARK = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_MISSING_INTEGER64 = np.iinfo(np.int64).min


class _Labelled(NamedTuple):
    """A column that haven imported from Stata or SPSS."""

    codes: Any
    labels: dict[Any, str]


class _Frame(NamedTuple):
    columns: Mapping[str, Any]


def is_r(content: bytes) -> bool:
    return _MARK.match(content) is not None


def read_r(file: io.BytesIO, source: str, options: Source) -> RawTable:
    from rdata import conversion, parser

    classes = {
        **conversion.DEFAULT_CLASS_MAP,
        "data.frame": lambda columns, _: _Frame(columns),
        "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
        "POSIXct": _times,
        "integer64": _long_integers,
        "haven_labelled": _labelled,
    }
    with warnings.catch_warnings(action="ignore"):  # of classes that need no conversion
        parsed = parser.parse_data(file.getvalue())
        found = conversion.convert(parsed, classes, default_encoding=options.encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(name): item for name, item in objects.items() if isinstance(item, _Frame)}
    name = chosen_member(list(frames), options.member, source, "data frame")
    columns, labels = {}, {}
    for header, column in frames[name].columns.items():
        if isinstance(column, _Labelled):
            column, labels[str(header)] = column
        if np.ndim(column) == 1 and not isinstance(column, list):  # not a matrix or a nested list
            columns[str(header)] = _series(column)
    return labelled_table(
        pd.DataFrame(columns), labels, f"{source}, {name}" if name else source, "R"
    )


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _series(column: Any) -> pd.Series:
    column = getattr(column, "values", column) if hasattr(column, "dims") else column  # a named one
    return pd.Series(_floats(column) if np.ma.is_masked(column) else column)


def _times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """As R shows them, in the column's own time zone, or else in UTC."""
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    times = pd.to_datetime(_floats(seconds), unit="s", utc=True)
    return times.tz_convert(zone).tz_localize(None)


def _long_integers(stored: Any, attributes: Mapping[str, Any]) -> pd.arrays.IntegerArray:
    """The package bit64 keeps their bits in a vector of doubles."""
    numbers = np.asarray(stored, np.float64).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == _MISSING_INTEGER64)


def _labelled(codes: Any, attributes: Mapping[str, Any]) -> _Labelled:
    named = attributes.get("labels")
    if not hasattr(named, "dims"):
        return _Labelled(codes, {})
    labels = named.coords[named.dims[0]].to_numpy().tolist()  # type: ignore[union-attr]
    return _Labelled(codes, dict(zip(np.asarray(named).tolist(), labels, strict=True)))
