"""Puts findings into words."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from telecli.findings import HEADLINE, PERCENT, Finding, Number, includes_zero
from telecli.reporting.display import plain_text
from telecli.reporting.rounding import format_like, format_roughly

NEGLIGIBLE = 1e-9  # what is left of no change by a solver's tolerance


def told(opening: str, finding: Finding) -> dict[str, Any]:
    """The sentence, and each of its numbers with its place in the CSV files."""
    parts = (_in_words(part) if isinstance(part, Number) else part for part in finding)
    text = plain_text(opening + "".join(parts))
    numbers = [
        asdict(part) | {"file": f"{part.file}.csv"} for part in finding if isinstance(part, Number)
    ]
    return {"text": f"{text[0].upper()}{text[1:]}.", "numbers": numbers}


def with_interval(value: float, low: float, high: float) -> tuple[str, str]:
    """The value, and "LOW to HIGH" unless there is no interval."""
    if not high > low:
        return format_roughly(value), ""
    value_text, *ends = format_like([value, low, high], high - low)
    return value_text, " to ".join(ends)


def _in_words(number: Number) -> str:
    if not number.moves:
        return _amount(number)
    change = number.value * number.scale
    is_tiny = abs(change) < NEGLIGIBLE and not number.ci_high - number.ci_low > NEGLIGIBLE
    # A fit's slope is tiny too when its variable is huge, as an allowance in bytes is.
    if is_tiny and (change == 0 or number.file.endswith(HEADLINE)):
        return f"leaves {number.moves} unchanged"
    if includes_zero(number):
        return f"changes {number.moves} by {_amount(number)}"
    if change > 0:
        return f"raises {number.moves} by {_amount(number)}"
    return f"lowers {number.moves} by {_amount(replace(number, scale=-number.scale))}"


def _amount(number: Number) -> str:
    low, high = np.sort(np.array([number.ci_low, number.ci_high]) * number.scale)
    text, interval = with_interval(number.value * number.scale, low, high)
    text += number.unit if number.unit in ("", PERCENT) else f" {number.unit}"
    if not interval:
        return text
    doubt = ", which includes 0" if low <= 0 <= high else ""
    return f"{text} (95% interval {interval}{doubt})"
