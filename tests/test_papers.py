"""`make papers` writes what its page lists, in the papers' layout, and marked as synthetic."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from papers.__main__ import main
from papers.layout import stacked
from tests.reporting.reading import assert_latex_fits

TABLES = {
    "beckert2005": [1],
    "foncel_ivaldi1999": [1, 2, 3, 4, 6, 7, 8, 9, "A1", "A2", "A3", "A4"],
    "huang2007": [1, 2, 3, 5, 6, 7, 8, 9],
    "huang2013": range(1, 13),
    "thacker2016": range(1, 21),
}


def test_estimates_stand_above_their_errors_and_effects():
    first = pd.DataFrame({"estimate": [0.5, 1.0], "std_error": [0.2, np.nan]}, ["age", "fixed"])
    second = pd.DataFrame({"estimate": [-3.0], "std_error": [1.0], "effect": [0.25]}, ["age"])
    assert stacked({"A": first, "B": second}).reset_index().to_numpy().tolist() == [
        ["age", "0.5000**", "-3.000***"],
        ["", "(0.2000)", "(1.000)"],
        ["", "", "[0.2500]"],
        ["fixed", "1.000", ""],
    ]


@pytest.mark.validation
@pytest.mark.parametrize("paper", TABLES)
def test_every_listed_table_is_written(paper):
    main([paper, "--quick", "--out", "out"])
    for number in TABLES[paper]:
        for suffix in ("md", "tex"):
            text = Path("out", paper, f"table_{number}.{suffix}").read_text()
            assert "Synthetic data" in text
            assert not re.search(r"\bnan\b", text)
    if shutil.which("pdflatex"):
        upright = [p for p in Path("out", paper).glob("*.tex") if "landscape" not in p.read_text()]
        assert_latex_fits(upright)
