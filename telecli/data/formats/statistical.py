"""Stata, SPSS and SAS files: typed columns, with labels for codes and formats for dates."""

import io
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from telecli.config.base import Source
from telecli.data.formats.frames import from_frame
from telecli.data.raw import RawTable

SPSS_MARKS = (b"$FL2", b"$FL3")
SAS_MARK = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
SAS_TRANSPORT_MARK = b"HEADER RECORD*******LIB"

_YEAR_FORMAT = re.compile(r"%-?ty.*|YEAR\d*")
_QUARTER_FORMAT = re.compile(r"%-?tq.*|QYR\d*|YYQ[CDNPRS]*\d*")
# Formats of dates that pyreadstat would leave as a count of seconds or days.
_SPSS_DATES = [f"{name}{width}" for name in ("QYR", "MOYR", "WKYR") for width in range(4, 41)]
_SAS_DATES = [
    f"{name}{width}"
    for name in ("YEAR", "YYQ", "YYQC", "YYQD", "YYQN", "YYQP", "YYQS", "MONYY", "YYMM", "YYMMN")
    for width in ("", *range(2, 33))
]


def is_stata(content: bytes) -> bool:
    old = len(content) > 4 and 102 <= content[0] <= 115 and content[1:3] in (b"\1\1", b"\2\1")
    return old or content.startswith(b"<stata_dta>")


def read_stata(file: io.BytesIO, source: str, options: Source) -> RawTable:
    with (
        warnings.catch_warnings(action="ignore"),
        pd.read_stata(file, iterator=True, convert_categoricals=False) as reader,
    ):
        frame, label_sets = reader.read(), reader.value_labels()
        # pandas has no public way to ask for a variable's format, or for its set of labels.
        set_names = dict(zip(frame.columns, reader._lbllist, strict=True))
        formats = dict(zip(frame.columns, reader._fmtlist, strict=True))
    labels = {name: label_sets.get(set_name, {}) for name, set_name in set_names.items()}
    return labelled_table(_with_periods(frame, formats), labels, source, "Stata")


def read_spss(file: io.BytesIO, source: str, options: Source) -> RawTable:
    """Values that the file declares missing are missing."""
    from pyreadstat import read_sav

    read = read_sav(file, encoding=options.encoding, extra_date_formats=_SPSS_DATES)
    return _from_readstat(*read, source, "SPSS")


def read_sas(file: io.BytesIO, source: str, options: Source) -> RawTable:
    from pyreadstat import read_sas7bdat, read_xport

    reader = read_sas7bdat if file.getvalue().startswith(SAS_MARK) else read_xport
    read = reader(file, encoding=options.encoding, extra_date_formats=_SAS_DATES)
    return _from_readstat(*read, source, "SAS")


def labelled_table(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], source: str, kind: str
) -> RawTable:
    used = {str(name).strip(): dict(by_code) for name, by_code in labels.items() if by_code}
    return replace(from_frame(frame, source, kind), labels=used)


def _from_readstat(frame: Any, about: Any, source: str, kind: str) -> RawTable:
    frame = _with_periods(frame, about.original_variable_types)
    return labelled_table(frame, about.variable_value_labels, source, kind)


def _with_periods(frame: pd.DataFrame, formats: Mapping[str, str | None]) -> pd.DataFrame:
    """A date that the file shows as a year or a quarter is that year or quarter."""
    for name, shown in formats.items():
        if _YEAR_FORMAT.fullmatch(shown or "") and frame[name].dtype.kind not in "iuf":
            frame[name] = pd.to_datetime(frame[name]).dt.year
        elif _QUARTER_FORMAT.fullmatch(shown or "") and frame[name].dtype.kind not in "iuf":
            frame[name] = pd.to_datetime(frame[name]).dt.to_period("Q").astype("str")
    return frame
