"""Interval coverage away from the shipped parameters. It prints the rows of docs/validation.md."""

import pytest

from tests.validation.coverage import coverage_at
from tests.validation.points import POINTS

pytestmark = pytest.mark.validation

# Where intervals miss their level: what the fit must then say, and which parameters that excuses.
EVERY = None
LOOSE_SHOCKS = "barely tell", ["var_ex_ante", "rho"]
WARNED = {
    "12 clusters": ("12 clusters", EVERY),
    "60 connections": LOOSE_SHOCKS,
    "small variances, `rho` 0.85": LOOSE_SHOCKS,
    "`msm`, `rho` 0.6": LOOSE_SHOCKS,
    "`rho` 0.8, two steps": ("two-step estimator is biased", EVERY),
    "rare subscribers, rivals": ("rest largely on", ["interaction.const", "interaction.z", "rho"]),
    "6 periods of 150": ("leans to its prior", EVERY),
    "250 households": ("ratios to it", ["rho1", "rho2", "rho3"]),
}


@pytest.mark.parametrize(
    ("model", "label"), [(model, label) for model, points in POINTS.items() for label in points]
)
def test_intervals_cover_or_the_fit_warns(model, label):
    found = coverage_at(label, *POINTS[model][label])
    assert found.fits >= 0.9 * found.replications
    if label not in WARNED:
        found.assert_covers()
        return
    text, excused = WARNED[label]
    print(f"{found.warned(text):.0%} of fits say `{text}`")
    assert found.warned(text) > 0.8
    if excused is not EVERY:
        found.assert_covers(but=excused)
