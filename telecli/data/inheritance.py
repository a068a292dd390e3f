"""Options that a table takes from another, which may name columns that this one lacks."""

from collections.abc import Collection
from typing import Any, NamedTuple

from telecli.config.base import Source
from telecli.data.expression import parse_definition
from telecli.data.names import Names
from telecli.data.raw import RawTable
from telecli.errors import listing
from telecli.messages import warn


class Applicable(NamedTuple):
    options: Source
    lacking: dict[str, str]  # a column that cannot be made: the file's column that it needs


def applicable(table: RawTable, options: Source, inherited: Collection[str]) -> Applicable:
    """Less the inherited entries that cannot apply. The model then misses only what it needs."""
    names, lacking = Names.of(table.headers), dict[str, str]()
    kept: dict[str, Any] = {"columns": {}, "variables": {}}

    def absent(sources: Collection[str]) -> list[str]:
        return [lacking.get(name, name) for name in sources if not names.matching(name)]

    for ours, theirs in options.columns.items():
        if "columns" in inherited and (
            missing := absent([theirs] if isinstance(theirs, str) else theirs)
        ):
            lacking[ours] = missing[0]
        else:
            kept["columns"][ours] = theirs
    names = names.renaming({ours: ours for ours in kept["columns"]})
    for key in ("na_values", "value_labels"):
        if key in inherited and isinstance(by_column := getattr(options, key), dict):
            kept[key] = {name: value for name, value in by_column.items() if names.matching(name)}
    if (
        "keep" in inherited
        and options.keep
        and (missing := absent(parse_definition(options.keep, "").variables))
    ):
        warn(f"{table.source} lacks {listing(missing)}, so `keep` does not apply to it.")
        kept["keep"] = None
    for name, text in options.variables.items():
        if "variables" in inherited and (missing := absent(parse_definition(text, "").variables)):
            lacking[name] = missing[0]
        else:
            kept["variables"][name], names = text, names.adding(name, name)
    return Applicable(options.model_copy(update=kept), lacking)
