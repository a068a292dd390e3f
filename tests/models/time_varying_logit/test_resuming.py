"""`killed_in_logs` is a run that the first release left half done. Never write it again."""

import shutil
from pathlib import Path

import pandas as pd
from pandas.testing import assert_frame_equal

import telecli


def test_chains_stored_in_logs_end_where_they_would_have():
    shutil.copytree(Path(__file__).with_name("killed_in_logs"), "old")
    resumed = telecli.estimate("old/chains.yaml", out="old/run", report=False)
    assert_frame_equal(resumed.estimates, pd.read_csv("old/unbroken.csv"), rtol=1e-6)
