"""Gives each scenario a folder that is valid on Windows and macOS too.

Most folders bear the scenario's name. Any other is marked with `@` and a number, which no name
can hold: `CON` goes to `CON@2`, and so does the second of two names that differ only in case.
"""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count

_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE)
_SECTION = re.compile(r"(?:bootstrap/)?counterfactuals/(.+)")


def scenario_of(folder: str) -> str:
    return re.sub(r"@\d+", "", folder)


def scenario_folders(names: Iterable[str], sections: Iterable[str]) -> dict[str, str]:
    """By scenario. One that already has a folder among a run's `sections` keeps it."""
    existing = [match[1] for match in map(_SECTION.fullmatch, sections) if match]
    folders = {scenario_of(folder): folder for folder in existing}
    for name in names:
        if name not in folders:
            folders[name] = _free_folder(name, {_folded(folder) for folder in folders.values()})
    return folders


def _free_folder(name: str, taken: set[str]) -> str:
    if not _DEVICE.fullmatch(name) and _folded(name) not in taken:
        return name
    stem, dot, rest = name.partition(".")  # Windows looks at what comes before the first dot
    marked = (f"{stem}@{number}{dot}{rest}" for number in count(2))
    return next(folder for folder in marked if _folded(folder) not in taken)


def _folded(folder: str) -> str:
    return unicodedata.normalize("NFD", folder).casefold()
