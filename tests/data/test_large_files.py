"""Files large enough to be read on several threads."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from telecli.config.base import Source
from telecli.data.delimited import read_delimited


@pytest.mark.parametrize("name", ["plain", "with, a comma"])
def test_rows_keep_their_order_and_line_numbers(name):
    table = pd.DataFrame({"id": np.arange(400_000), "name": name, "value": 0.25}).astype("str")
    content, threads = table.to_csv(index=False).encode() + b"\n\n", pa.cpu_count()
    assert len(content) > 2**22
    cells = read_delimited(content, "large.csv", Source(path="large.csv")).cells
    pd.testing.assert_frame_equal(cells, table.set_axis(np.arange(len(table)) + 2))
    assert pa.cpu_count() == threads
