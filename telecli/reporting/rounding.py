"""Numbers as text, with no more digits than they deserve."""

import math
from collections.abc import Sequence

_WHOLE_WITHOUT_COMMAS = range(-9999, 10000)  # years and ids
_SCALES = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))
_MOST_DIGITS, _MOST_DECIMALS = 6, 8
_TOO_LARGE = 1e15


def format_number(value: float, *, whole: bool = False) -> str:
    """Four significant digits or more, and blank for what is undefined."""
    size = abs(value)
    if math.isnan(value):
        return ""
    if size >= _TOO_LARGE or 0 < size < 1e-4:
        return f"{value:.3e}"
    if whole or size == 0 or size >= 1e5:
        return f"{round(value)}" if round(value) in _WHOLE_WITHOUT_COMMAS else f"{value:,.0f}"
    return f"{value:,.{max(3 - _exponent(size), 1)}f}"


def format_scaled(value: float) -> str:
    """As `format_number`, but 2,437,000 is 2.437 million."""
    divisor, word = _scale_of(abs(value))
    return format_number(value / divisor) + word


def format_like(values: Sequence[float], error: float) -> list[str]:
    """An estimate and what goes with it, all rounded to the second digit of its standard error."""
    size = max(abs(values[0]), error) if 0 < error < math.inf else math.nan
    if not size < _TOO_LARGE:
        return [format_scaled(value) for value in values]
    divisor, word = _scale_of(size)
    decimals = min(1 - _exponent(error / divisor), _MOST_DIGITS - 1 - _exponent(size / divisor))
    if decimals > _MOST_DECIMALS:
        return [format_scaled(value) for value in values]
    return [
        _rounded(value / divisor, decimals) + word
        if abs(value) < _TOO_LARGE
        else format_number(value)
        for value in values
    ]


def format_roughly(value: float) -> str:
    """Three significant digits, for a sentence."""
    return format_like([value], abs(value) / 10)[0]


def _rounded(value: float, decimals: int) -> str:
    """What is not 0 keeps a digit, since its sign may be the point."""
    if value and not round(value, decimals):
        decimals = -_exponent(abs(float(f"{value:.0e}")))
    if decimals > _MOST_DECIMALS:
        return f"{value:.0e}"
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def _scale_of(size: float) -> tuple[float, str]:
    return next((scale for scale in _SCALES if scale[0] <= size < _TOO_LARGE), (1.0, ""))


def _exponent(size: float) -> int:
    return math.floor(math.log10(size))
