"""How to read a model's results: what each name means, and how each table is best laid out.

A model's `guide.yaml` adds to the one beside this file, and to any that it `includes`.
In a name, `{term}` stands for any text, which the meaning may repeat; the first name that fits
counts. `{money}` is the currency.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from typing import NamedTuple

import yaml

_ENDINGS = {"_before": "before the change", "_after": "after the change"}
_HOLE = re.compile(r"\\\{(\w+)\\\}")


class Matrix(NamedTuple):
    """A long table's columns, by their place in its matrix."""

    rows: Sequence[str]
    across: str
    values: Sequence[str]
    one_unit: bool = True  # so that cells can be shaded, and rounded alike


class Compared(NamedTuple):
    """What `telecli report` sets side by side of a derived table. A run may lack some keys."""

    keys: Sequence[str]
    values: Sequence[str] = ("estimate",)


@dataclass(frozen=True)
class Guide:
    money: str = ""
    parameters: Mapping[str, str] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)  # columns and statistics; or TABLE.NAME
    matrices: Mapping[str, Matrix] = field(default_factory=dict)
    diagnostics: Sequence[str] = ()  # the tables and figures that are folded away
    warnings: Sequence[tuple[str, str]] = ()  # a table, and words of a warning about it
    compared: Mapping[str, Compared] = field(default_factory=dict)

    @classmethod
    def of(cls, package: str, money: str) -> "Guide":
        parts = [_read(package)]
        parts += [_read(name) for name in (parts[0].get("includes"), "telecli.reporting") if name]

        def merged(key: str) -> dict:
            found: dict = {}
            for part in parts:
                found |= {k: v for k, v in part.get(key, {}).items() if k not in found}
            return found

        matrices = {name: Matrix(**layout) for name, layout in merged("matrices").items()}
        diagnostics = [name for part in parts for name in part["diagnostics"]]
        words = [(t, w) for part in parts for t, ws in part["warnings"].items() for w in ws]
        compared = {name: Compared(**layout) for name, layout in merged("compared").items()}
        meanings = merged("parameters"), merged("names")
        return cls(money, *meanings, matrices, diagnostics, words, compared)

    def with_parameters(self, meanings: Mapping[str, str]) -> "Guide":
        """These meanings come before the guide's own."""
        others = {name: text for name, text in self.parameters.items() if name not in meanings}
        return replace(self, parameters={**meanings, **others})

    def is_diagnostic(self, file: str) -> bool:
        return file in self.diagnostics or file.rpartition(".")[0] in self.diagnostics

    def subject(self, warning: str, tables: Collection[str]) -> str | None:
        """Which of these tables a warning is about."""
        about = (table for table, word in self.warnings if word in warning and table in tables)
        named = (t for t in tables if f"`{t}` table" in warning or f"{t}.csv" in warning)
        return next(about, None) or next(named, None)

    def parameter(self, name: str) -> str:
        return self._looked_up(self.parameters, name)

    def meaning(self, table: str, name: str) -> str:
        """Of a column, or of a row named under `statistic`. Empty if it is the user's own."""
        for ending, when in _ENDINGS.items():
            if name.endswith(ending) and (plain := self.meaning(table, name.removesuffix(ending))):
                return f"{plain}, {when}"
        return self._looked_up(self.names, f"{table}.{name}") or self._looked_up(self.names, name)

    def _looked_up(self, meanings: Mapping[str, str], name: str) -> str:
        if name in meanings:
            return meanings[name].format(money=self.money)
        for pattern in (pattern for pattern in meanings if "{" in pattern):
            if ("." in name) == ("." in pattern) and (
                match := re.fullmatch(_HOLE.sub(r"(?P<\1>.+?)", re.escape(pattern)), name)
            ):
                return meanings[pattern].format(money=self.money, **match.groupdict())
        return ""


def _read(package: str) -> dict:
    text = files(package).joinpath("guide.yaml").read_text(encoding="utf-8")
    return dict(yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
