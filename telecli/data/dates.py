"""Months, quarters and timestamps in their usual spellings."""

import calendar
import datetime
import re
from collections.abc import Iterable

from telecli.labels import sorted_labels

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for length in (3, 4, len(name))
}
_YEAR, _MONTH, _NAME = r"(?P<year>[12]\d{3})", r"(?P<month>\d\d?)", r"(?P<name>[a-z]{3,9})\.?"
_CLOCK = (
    r"(?:[ t,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|[-+]\d\d:?\d\d)?)?"
)
_MONTH_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}[-/m]{_MONTH}",
        rf"{_YEAR}\.?(?P<month>\d\d)",  # not 2002.1, which a spreadsheet makes of 2002.10
        rf"{_MONTH}[-/.]{_YEAR}",
        rf"{_NAME}[-/ ,]*{_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}",
    )
]
_DATE_FORMS = [
    re.compile(form + _CLOCK)
    for form in (
        rf"{_YEAR}[-/.]{_MONTH}[-/.](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)[-/. ]*{_NAME}[-/ ,]*{_YEAR}",
        rf"{_NAME} (?P<day>\d\d?),? {_YEAR}",
        rf"(?P<first>\d\d?)[-/.](?P<middle>\d\d?)[-/.]{_YEAR}",
    )
]
_QUARTER_FORMS = [
    re.compile(rf"{_YEAR}[-: ]?q(?P<quarter>[1-4])"),
    re.compile(rf"(?P<quarter>[1-4])q[-/ ]?{_YEAR}"),
    re.compile(rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}"),
]


class AmbiguousDateError(ValueError):
    """Day and month could be either way round."""


def _match(forms: list[re.Pattern[str]], text: str) -> dict[str, str] | None:
    matches = (form.fullmatch(text.lower()) for form in forms)
    return next((match.groupdict() for match in matches if match), None)


def _month_of(parts: dict[str, str]) -> int:
    return _MONTH_NUMBERS.get(parts["name"], 0) if "name" in parts else int(parts["month"])


def order_shown(texts: Iterable[str]) -> str | None:
    """`day_first` or `month_first`, if some date can be read one way only."""
    dates = [parts for text in texts if (parts := _match(_DATE_FORMS[-1:], text))]
    day_first = any(int(parts["first"]) > 12 for parts in dates)
    month_first = any(int(parts["middle"]) > 12 for parts in dates)
    return None if day_first == month_first else "day_first" if day_first else "month_first"


def parse_timestamp(text: str, order: str | None) -> datetime.datetime | None:
    """The local time as written; a UTC offset is not applied."""
    if not (parts := _match(_DATE_FORMS, text)):
        return None
    if "first" in parts:
        day, month = int(parts["first"]), int(parts["middle"])
        if order is None and day != month:
            raise AmbiguousDateError(text)
        day, month = (month, day) if order == "month_first" else (day, month)
    else:
        day, month = int(parts["day"]), _month_of(parts)
    hour, minute, second = (int(parts[unit] or 0) for unit in ("hour", "minute", "second"))
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    try:
        return datetime.datetime(int(parts["year"]), month, day, hour, minute, second)
    except ValueError:
        return None


def parse_month(text: str, order: str | None = None) -> str | None:
    """YYYY-MM, from a month or from any date in it."""
    if parts := _match(_MONTH_FORMS, text):
        month = _month_of(parts)
        return f"{parts['year']}-{month:02d}" if 1 <= month <= 12 else None
    date = parse_timestamp(text, order)
    return f"{date:%Y-%m}" if date else None


def parse_quarter(text: str) -> str | None:
    parts = _match(_QUARTER_FORMS, text)
    return f"{parts['year']}Q{parts['quarter']}" if parts else None


def standard_periods(labels: list[str], order: str | None = None) -> list[str]:
    """The labels in a spelling that sorts by time, if all are quarters, months or dates."""
    if all(quarters := [parse_quarter(label) or "" for label in labels]):
        return quarters
    if any(label.replace(".", "", 1).isdigit() and "." not in label[:3] for label in labels):
        return labels  # plain numbers are ids, even where 200210 could be a month
    if all(_match(_MONTH_FORMS, label) for label in labels):
        months = [parse_month(label) or "" for label in labels]
        return months if all(months) else labels
    if not all(_match(_DATE_FORMS, label) for label in labels):
        return labels
    dates = [date for label in labels if (date := parse_timestamp(label, order))]
    if len(dates) < len(labels) or len({date.date() for date in dates}) < len(set(dates)):
        return labels
    ends = all(date.day == calendar.monthrange(date.year, date.month)[1] for date in dates)
    monthly = ends or all(date.day == 1 for date in dates)
    return [f"{date:%Y-%m}" if monthly else f"{date:%Y-%m-%d}" for date in dates]


def unreadable_periods(labels: list[str]) -> list[str]:
    """Labels that would be sorted as text though they are meant as times."""
    short_year = [x for x in labels if re.fullmatch(r"[A-Za-z]{3,9}[-/ ]\d\d?", x)]
    if short_year and all(re.split("[-/ ]", x)[0].lower() in _MONTH_NUMBERS for x in short_year):
        return short_year
    timely = (x for x in labels if not x.replace(".", "", 1).isdigit())
    others = set(labels) - {
        x
        for x in timely
        if parse_quarter(x) or parse_month(x, "day_first") or parse_month(x, "month_first")
    }
    return sorted(others) if len(others) < len(labels) / 2 else []


def chronological(labels: Iterable[str]) -> list[str]:
    """The distinct labels of a `period` column, earliest first; `t2` comes before `t10`."""
    ordered = sorted_labels(labels)
    if any(re.fullmatch(r"-?[\d.]+", label) for label in ordered):
        return ordered
    return sorted(ordered, key=lambda label: re.sub(r"\d+", lambda n: n[0].zfill(20), label))


def month_number(month: str) -> int:
    """Months since year 0, for a YYYY-MM label."""
    return int(month[:4]) * 12 + int(month[5:]) - 1


def month_label(number: int) -> str:
    return f"{number // 12}-{number % 12 + 1:02d}"


def period_numbers(labels: list[str]) -> list[int] | None:
    """Evenly spaced counts for the labels of a `period` column, or None if they are not times."""
    if all(re.fullmatch(r"-?\d+", label) for label in labels):
        return [int(label) for label in labels]
    if all(re.fullmatch(r"\d{4}Q[1-4]", label) for label in labels):
        return [int(label[:4]) * 4 + int(label[5]) - 1 for label in labels]
    if all(re.fullmatch(r"\d{4}-\d\d", label) for label in labels):
        return [month_number(label) for label in labels]
    return None
