"""The table that says what each name was taken for."""

import pandas as pd

from telecli.data.inputs import Inputs
from telecli.results import Table


def bindings_table(inputs: Inputs, *, show: bool = False) -> Table:
    """People see the columns that are simply themselves in one row for each table."""
    frame = inputs.bindings()
    itself = frame["source"] == "the column `" + frame["name"] + "`"
    plain = frame[itself].groupby("table", sort=False, as_index=False)["name"].agg(", ".join)
    excerpt = pd.concat([frame[~itself], plain.assign(source="the columns of these names")])
    return Table("bindings", "What each name stands for", frame, show=show, excerpt=excerpt)
