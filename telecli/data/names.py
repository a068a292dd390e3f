"""The names by which a config may call a table's columns."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple


def plain_name(name: str) -> str:
    """Headers match whatever their letter case, and with spaces for underscores."""
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


class Entry(NamedTuple):
    name: str
    header: str  # of the column that holds its cells


@dataclass(frozen=True)
class Names:
    """Several names may lead to one header. They are then one column."""

    entries: tuple[Entry, ...] = ()

    @classmethod
    def of(cls, headers: Iterable[str]) -> "Names":
        return cls(tuple(Entry(header, header) for header in headers))

    def renaming(self, headers: Mapping[str, str]) -> "Names":
        """Adds our names, which hide the file's own columns of those names."""
        hidden = set(map(plain_name, headers))
        kept = (entry for entry in self.entries if plain_name(entry.name) not in hidden)
        return Names((*map(Entry, headers, headers.values()), *kept))

    def without(self, name: str) -> "Names":
        """Less every spelling of a name, to make way for a column of ours."""
        return Names(tuple(e for e in self.entries if plain_name(e.name) != plain_name(name)))

    def adding(self, name: str, header: str) -> "Names":
        kept = (entry for entry in self.entries if entry.name != name)
        return Names((*kept, Entry(name, header)))

    def matching(self, name: str) -> list[Entry]:
        """Those with exactly this name, or failing that with its plain form."""
        alike = self._by_plain_name.get(plain_name(name), [])
        return [entry for entry in alike if entry.name == name] or alike

    def column(self, name: str) -> str:
        """Equal for two names only if they mean one column."""
        found = self.matching(name)
        return found[0].header if len(found) == 1 else name

    @cached_property
    def all(self) -> list[str]:
        return [entry.name for entry in self.entries]

    @cached_property
    def current(self) -> list[str]:
        """Without the file's names for the columns that have been renamed."""
        renamed = {header for name, header in self.entries if name != header}
        return [name for name, header in self.entries if name != header or name not in renamed]

    @cached_property
    def _by_plain_name(self) -> dict[str, list[Entry]]:
        grouped = defaultdict(list)
        for entry in self.entries:
            grouped[plain_name(entry.name)].append(entry)
        return dict(grouped)
