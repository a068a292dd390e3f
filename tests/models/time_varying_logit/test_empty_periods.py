"""Periods in which nobody picks an alternative, where the surrogate is at its weakest."""

import numpy as np
import pandas as pd

from tests.models.time_varying_logit.markets import fit, market


def test_a_long_run_with_no_chooser_is_named():
    table, _ = market()
    early = (table["choice"] == "rail") & (table["year"] < 2000)
    result = fit(
        table.assign(choice=table["choice"].mask(early, "car")), {"draws": 1000, "warmup": 1000}
    )
    assert not result.converged
    assert "Nobody chose `rail` in `1990`, `1991`" in result.record["failure"]


def launch(choosers, estimation=None):
    counts = {"yes": choosers, "no": 70 - np.array(choosers)}
    table = pd.DataFrame(counts).reset_index(names="year").melt("year", None, "choice", "n")
    spec = {"base": "no", "period": "year", "weight": "n", "frequency_weights": True}
    return fit(table, estimation, spec=spec)


def test_a_late_launch_is_never_reported_without_a_word():
    result = launch([0, 0, 0, 2, 9, 20])
    assert "Nobody chose `yes` in `0`, `1`, `2`" in " ".join(result.warnings)
    assert not result.converged or "too small" in " ".join(result.warnings)


def test_more_draws_do_not_hide_collapsed_weights():
    assert not launch([0, 0, 0, 0, 0, 1], {"draws": 20_000}).converged
