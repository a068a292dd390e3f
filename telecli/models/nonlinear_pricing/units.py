"""Units of use, and the words that may stand for an amount in a plan."""

from typing import Literal

Unit = Literal["second", "minute", "MB", "GB", "TB"]
SECONDS = {"second": 1.0, "minute": 60.0}
MEGABYTES = {"MB": 1.0, "GB": 1e3, "TB": 1e6}
_SPELLINGS = {
    "second": ("s", "sec", "second"),
    "minute": ("min", "minute"),
    "MB": ("mb", "megabyte"),
    "GB": ("gb", "gigabyte"),
    "TB": ("tb", "terabyte"),
}

PRICES = ("price_in", "price_off")
MONEY = ("fee", *PRICES, "deduction")
ALLOWANCES = ("allowance_in", "allowance_off", "allowance")
# Each word is held as infinity, so `inf` means the same.
WORDS = dict.fromkeys(("price", *PRICES), "blocked") | dict.fromkeys(ALLOWANCES, "unlimited")


def is_data(unit: str) -> bool:
    return unit in MEGABYTES


def sizes_in(unit: str) -> dict[str, float]:
    """Every unit of the same kind, measured in `unit`."""
    sizes = MEGABYTES if is_data(unit) else SECONDS
    return {name: size / sizes[unit] for name, size in sizes.items()}


def plural(unit: str) -> str:
    return unit if is_data(unit) else f"{unit}s"


def standard_unit(text: str) -> str:
    """`mins` becomes `minute`. An unknown spelling comes back as it is."""
    for unit, spellings in _SPELLINGS.items():
        if text.lower() in spellings or text.lower().removesuffix("s") in spellings:
            return unit
    return text
