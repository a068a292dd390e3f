"""Opens one table with options, as a model would."""

from pathlib import Path

import pandas as pd

from telecli.config.base import Source
from telecli.data.schema import Column, TableSchema
from telecli.data.sources import open_tables


def opened(table, schema=(), **options):
    """`table` is a DataFrame, the text of a CSV file, or a Path."""
    if isinstance(table, str):
        Path("t.csv").write_text(table)
    frames = {"t": table} if isinstance(table, pd.DataFrame) else {}
    source = Source(path=str(table) if isinstance(table, Path) else "t.csv", **options)
    return open_tables([TableSchema("t", "", tuple(schema))], {"t": source}, Path(), frames)


def loaded(table, *names, kind="variable", **options):
    return opened(table, **options).load(t=[Column(name, kind) for name in names])["t"][list(names)]


def listed(table, name, **options):
    return loaded(table, name, **options)[name].tolist()
