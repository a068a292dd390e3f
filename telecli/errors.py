"""The two failures that are not bugs: bad input (exit 2) and no convergence (exit 3)."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

MOST_FAULTS_SHOWN = 25


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. A config `key` is later traced to its file and line."""

    message: str
    key: str = ""
    place: str = ""

    def __str__(self) -> str:
        prefix = ", ".join(filter(None, [self.place, self.key and f"key `{self.key}`"]))
        return f"{prefix}: {self.message}" if prefix else self.message


class InputError(Exception):
    """Bad usage, config or data. The text says where, why and what to do."""

    def __init__(self, faults: str | Iterable[Fault], key: str = "", place: str = "") -> None:
        self.faults = [Fault(faults, key, place)] if isinstance(faults, str) else list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        faults = list(dict.fromkeys(self.faults))
        if len(faults) == 1:
            return str(faults[0])
        lines = [f"{n}. {fault}" for n, fault in enumerate(faults[:MOST_FAULTS_SHOWN], start=1)]
        if len(faults) > MOST_FAULTS_SHOWN:
            lines.append(f"... and {len(faults) - MOST_FAULTS_SHOWN} more.")
        return "\n".join([f"{len(faults)} problems in the input", *lines])


class NotConvergedError(Exception):
    """A computation failed so early that there is no result to write."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """`a`, `b`, `c` and 4 more."""
    names = [f"`{item}`" for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    by_lowercase = {str(candidate).lower(): candidate for candidate in known}
    if nearest := get_close_matches(name.lower(), by_lowercase, n=1):
        return f"Did you mean `{by_lowercase[nearest[0]]}`?"
    if not by_lowercase:
        return "There are none to choose from."
    return f"Choose from {listing(by_lowercase.values(), most=12)}."
