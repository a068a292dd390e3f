"""Files large enough to be read on several threads."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from telecli.config.base import Source
from telecli.data.delimited import read_delimited
from telecli.data.values import codes_of, is_blank, positions


@pytest.mark.parametrize("name", ["plain", "with, a comma"])
def test_rows_keep_their_order_and_line_numbers(name):
    table = pd.DataFrame({"id": np.arange(400_000), "name": name, "value": 0.25}).astype("str")
    content, threads = table.to_csv(index=False).encode() + b"\n\n", pa.cpu_count()
    assert len(content) > 2**22
    cells = read_delimited(content, "large.csv", Source(path="large.csv")).cells
    pd.testing.assert_frame_equal(cells, table.set_axis(np.arange(len(table)) + 2))
    assert pa.cpu_count() == threads


@pytest.mark.parametrize("odd", [[], ["", None, np.nan, 1.0, 1, "NORTH".lower()]])
def test_long_text_is_coded_as_pandas_codes_it(odd):
    labels = np.array(["south", "north", "west", *odd], object)
    values = np.random.default_rng(0).choice(labels, 300_000)[::2]
    for ours, theirs in zip(codes_of(values), pd.factorize(values), strict=True):
        assert ours.tolist() == theirs.tolist()
    assert (is_blank(values) == (pd.isna(values) | (values == ""))).all()
    places = positions(pd.Series(values, dtype=object), ["west", "north"])
    assert (places == np.select([values == "west", values == "north"], [0, 1], -1)).all()
