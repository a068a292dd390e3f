"""Months, quarters and years in `usage` and `market`. Plans are always monthly."""

import re
from enum import StrEnum

import numpy as np
import pandas as pd

from telecli.data.dates import month_label, month_number
from telecli.data.inputs import Inputs
from telecli.errors import listing
from telecli.messages import warn

LEAST_ROWS_TO_SEE_REPEATS = 6


class Period(StrEnum):
    """Also the name of its column. A table with several of them is read by the shortest."""

    MONTH = "month"
    QUARTER = "quarter"
    YEAR = "year"

    @property
    def months(self) -> int:
        return {Period.MONTH: 1, Period.QUARTER: 3, Period.YEAR: 12}[self]

    def label(self, month: str) -> str:
        """The name of the period that holds this month."""
        if self is Period.QUARTER:
            return f"{month[:4]}Q{month_number(month) % 12 // 3 + 1}"
        return month[:4] if self is Period.YEAR else month


def period_of(inputs: Inputs, table: str) -> Period:
    """`month` if the table has none of the three, so that its absence is reported."""
    return next((period for period in Period if inputs[table].has(period)), Period.MONTH)


def with_first_month(inputs: Inputs, table: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with `month`, the first month of each row's period."""
    period = period_of(inputs, table)
    if period is Period.MONTH:
        return frame
    labels = frame[period.value]
    if "year" in frame and labels.str.fullmatch("[Qq]?[1-4]").all():
        labels = frame["year"] + "Q" + labels.str[-1]
    months = labels.map(lambda label: _first_month(label, period))
    example = period.label("2002-10")
    cause = f"this is not a calendar {period}. Write it like {example}."
    inputs.reject(table, months == "", cause, period.value)
    inputs.check()
    return frame.assign(month=months)


def _first_month(label: str, period: Period) -> str:
    """Blank if the label is no such period. A date must lie in its first or last month."""
    if period is Period.QUARTER and re.fullmatch(r"\d{4}Q[1-4]", label):
        return f"{label[:4]}-{3 * int(label[5]) - 2:02d}"
    if period is Period.YEAR and re.fullmatch(r"[12]\d{3}", label):
        return f"{label}-01"
    if re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])(-\d\d)?", label):
        number = month_number(label[:7])
        if (into_period := number % period.months) in (0, period.months - 1):
            return month_label(number - into_period)
    return ""


def by_month(frame: pd.DataFrame, period: Period) -> pd.DataFrame:
    """Each row once for every month of its period. The index keeps the file's row numbers."""
    first = frame["month"].map(month_number).to_numpy()
    months = (first[:, None] + np.arange(period.months)).ravel()
    repeated = frame.iloc[np.repeat(np.arange(len(frame)), period.months)]
    return repeated.assign(month=[month_label(month) for month in months])


def warn_if_not_monthly(usage: pd.DataFrame, source: str) -> None:
    """Quarters entered as months hide the changes of tariffs within them, which biases alpha_b."""
    advice = (
        "If these are quarterly or yearly figures, give a row for each with the column `quarter` "
        "or `year` in place of `month`, and the period's total as `volume`."
    )
    ordered = usage.sort_values("month")
    per_subscriber = ordered["volume"] / ordered["subscribers"]
    same_total = ordered["volume"].groupby(ordered["carrier"]).diff() == 0
    same_mean = per_subscriber.groupby(ordered["carrier"]).pct_change().abs() < 1e-6
    repeats = (same_total | same_mean).groupby(ordered["carrier"]).agg(["mean", "size"])
    suspect = repeats[(repeats["mean"] > 0.6) & (repeats["size"] >= LEAST_ROWS_TO_SEE_REPEATS)]
    if len(suspect):
        warn(
            f"{source}: the monthly rows of {listing(suspect.index)} repeat in threes or longer "
            f"runs, which biases the estimates. {advice}"
        )
    gaps = np.diff([month_number(month) for month in ordered["month"].unique()])
    if len(gaps) and (gaps % 3 == 0).all():
        warn(f"{source}: months are {gaps.min()} apart, and each is read as one month. {advice}")
