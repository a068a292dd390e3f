"""Reads a run's tables back, though a spreadsheet may since have sorted, rounded or edited them.

Every table gets a digest. Those that later commands compute from also get a private copy, which
is what is read. A folder without copies is matched by name and checked in `unsealed.py`.
"""

import io
import json
from contextlib import suppress
from pathlib import Path

import pandas as pd

from telecli.errors import listing
from telecli.messages import warn
from telecli.runs.files import json_bytes, read_csv
from telecli.runs.folder import PRIVATE, Change
from telecli.runs.line_endings import text_digest

COMPUTED_FROM = (
    "estimates.csv",
    "covariance.csv",
    "tables/prediction_fit.csv",
    "bootstrap/estimates.csv",
    "bootstrap/draws.csv",
)
_COPIES, _DIGESTS = f"{PRIVATE}/originals", f"{PRIVATE}/digests"


def seal(change: Change) -> None:
    """Call when all of a change's tables are written."""
    written = {name for name in change.written if name.endswith(".csv")}
    for section, names in change.manifest.items():
        digests = {}
        for name in [name for name in names if name in written]:
            content = change.read(name) or b""
            digests[name] = text_digest(content)
            if name in COMPUTED_FROM:
                change.write(section, f"{_COPIES}/{name}", content)
        if digests:
            change.write(section, f"{_DIGESTS}/{section}.json", json_bytes(digests))


def original(folder: Path, name: str) -> pd.DataFrame | None:
    """The table as telecli wrote it, or None if the folder has no whole copy of it."""
    copy, digest = folder / _COPIES / name, _digests(folder).get(name)
    if not _has_digest(copy, digest):
        return None
    table = read_csv(copy)
    if not _has_digest(folder / name, digest) and not _holds_same_values(folder / name, table):
        warn(
            f"{folder / name} has been edited, rounded or removed since telecli wrote it. The "
            f"values that telecli wrote are used; they are in {copy}."
        )
    return table


def unedited(change: Change, name: str) -> pd.DataFrame | None:
    """A table of the folder as it will be. None if it is absent, or not as telecli wrote it."""
    if (content := change.read(name)) is None:
        return None
    if name in change.written:
        return read_csv(io.BytesIO(content))
    return unedited_in(change.folder.path, name)


def unedited_in(folder: Path, name: str) -> pd.DataFrame | None:
    """None if the table is absent, or not as telecli wrote it."""
    if not (folder / name).is_file():
        return None
    digest = _digests(folder).get(name)
    if digest is None or _has_digest(folder / name, digest):
        with suppress(OSError, ValueError):
            return read_csv(folder / name)
    warn(f"{folder / name} changed after telecli wrote it, so it is left out here.")
    return None


def warn_of_changes(folder: Path, names: list[str]) -> None:
    """For tables that are handed on as they are found."""
    digests = _digests(folder)
    changed = [n for n in names if n in digests and not _has_digest(folder / n, digests[n])]
    if changed:
        warn(
            f"In {folder}, {listing(changed)} changed after telecli wrote it, and is read as it "
            "is now. Run the command that made it again to have the original."
        )


def _digests(folder: Path) -> dict[str, str]:
    digests: dict[str, str] = {}
    for file in (folder / _DIGESTS).rglob("*.json"):
        with suppress(OSError, ValueError, TypeError):
            digests |= json.loads(file.read_bytes())
    return digests


def _has_digest(file: Path, digest: str | None) -> bool:
    try:
        return text_digest(file.read_bytes()) == digest
    except OSError:
        return False


def _holds_same_values(file: Path, table: pd.DataFrame) -> bool:
    """Whatever the order of its rows and columns."""
    columns = list(table.columns)
    try:
        pair = [read_csv(file)[columns], table]
    except (OSError, ValueError, KeyError):
        return False
    found, written = (frame.sort_values(columns, ignore_index=True) for frame in pair)
    return found.equals(written)
