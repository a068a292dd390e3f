"""Opens all the tables that a config lists."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from telecli.config.base import Source
from telecli.config.loader import IN_MEMORY
from telecli.data import files
from telecli.data.formats.frames import frame_digest, from_frame
from telecli.data.inputs import Inputs, InputTable
from telecli.data.schema import TableSchema
from telecli.errors import Fault, InputError, suggestion

# What a table takes from the one that it is `like`. Which rows to use is its own affair.
PREPARATION = (
    "na_values",
    "columns",
    "variables",
    "missing",
    "decimal",
    "dates",
    "na",
    "value_labels",
)
OF_THE_FILE = ("sheet", "member", "encoding", "separator", "header_row", "skip_rows")


def open_tables(
    schemas: Sequence[TableSchema],
    sources: Mapping[str, Source],
    directory: Path,
    frames: Mapping[str, pd.DataFrame],
) -> Inputs:
    by_name = {schema.name: schema for schema in schemas}
    faults = [
        Fault(f"this model has no such table. {suggestion(name, by_name)}", key=f"data.{name}")
        for name in sources
        if name not in by_name
    ]
    tables = {}
    for name, schema in by_name.items():
        if name in sources:
            try:
                tables[name] = open_table(
                    schema, sources[name], directory, frames.get(name), sources.get(schema.like)
                )
            except InputError as error:
                faults += error.faults
        elif schema.required:
            faults.append(Fault(f"the table `{name}` is required. Add its path.", key="data"))
    if faults:
        raise InputError(faults)
    return Inputs(tables)


def inputs_from(schemas: Sequence[TableSchema], frames: Mapping[str, pd.DataFrame]) -> Inputs:
    """Simulated tables go through the same checks as a user's."""
    sources = {name: Source(path=IN_MEMORY) for name in frames}
    return open_tables(schemas, sources, Path(), frames)


def open_table(
    schema: TableSchema,
    source: Source,
    directory: Path,
    frame: pd.DataFrame | None,
    like: Source | None = None,
) -> InputTable:
    key, inherited = f"data.{schema.name}", _inherited(source, like)
    source = source.model_copy(update=inherited)
    if frame is not None:
        raw = from_frame(frame, f"table `{schema.name}`")
        return InputTable(schema, raw, source, frame_digest(raw), set(inherited))
    if source.path == IN_MEMORY:
        cause = "this run was made from a DataFrame. Pass the config and the DataFrame again."
        raise InputError(cause, key=key)
    raw, digest = files.read_file(files.locate(source.path, directory), source, key)
    return InputTable(schema, raw, source, digest, set(inherited))


def _inherited(source: Source, like: Source | None) -> dict[str, Any]:
    if like is None:
        return {}
    same_file = source.path == like.path != IN_MEMORY
    keys = (*PREPARATION, *OF_THE_FILE) if same_file else PREPARATION
    defaults = Source(path=source.path)
    return {k: getattr(like, k) for k in keys if getattr(source, k) == getattr(defaults, k)}
