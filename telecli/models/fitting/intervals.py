"""95% intervals that stay inside their parameters' ranges."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from telecli.errors import listing
from telecli.models.fitting.space import Parameter, Transform
from telecli.results import Z_95, Fit


def with_intervals(fit: Fit, parameters: Sequence[Parameter]) -> Fit:
    """Each interval is normal on its parameter's search scale, and is then cut at the bounds.

    Cutting costs no coverage, since the truth is inside. Intervals that the fit brings along,
    such as a posterior's, are only cut. The notes name the intervals that are not symmetric.
    """
    table = fit.table()
    intervals = table[["ci_low", "ci_high"]].to_numpy(float, copy=True)
    rescaled: dict[Transform, list[str]] = {}
    for row, parameter in _in_range(fit, parameters):
        estimate, error, transform = fit.estimates[row], fit.std_errors[row], parameter.transform
        if fit.intervals is not None or transform is Transform.NONE or not error > 0:
            continue
        if (slope := transform.slope(estimate)) > 0:
            ends = transform.forward(estimate) + Z_95 * error / slope * np.array([-1, 1])
            lowest = transform.forward(parameter.low)
            intervals[row] = [transform.back(max(end, lowest)) for end in ends]
            rescaled.setdefault(transform, []).append(parameter.name)
    notes = [
        f"Intervals built on the {transform.value} scale, and so not symmetric: {listing(names)}."
        for transform, names in rescaled.items()
    ]
    intervals, cuts = cut_at_bounds(fit, parameters, intervals)
    return replace(fit, intervals=intervals, notes=(*fit.notes, *notes, *cuts))


def cut_at_bounds(
    fit: Fit, parameters: Sequence[Parameter], intervals: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """The intervals (P, 2) inside their ranges, and a note if that cut any."""
    inside, cut = intervals.copy(), []
    for row, parameter in _in_range(fit, parameters):
        low, high = intervals[row]
        if low < parameter.low or high > parameter.high:
            inside[row] = np.clip(intervals[row], parameter.low, parameter.high)
            cut.append(parameter.name)
    note = f"Intervals cut at a bound of their parameter, and so not symmetric: {listing(cut)}."
    return inside, [note] if cut else []


def _in_range(fit: Fit, parameters: Iterable[Parameter]) -> list[tuple[int, Parameter]]:
    """With their rows. A spread whose sign is arbitrary can be reported below 0, and is left."""
    by_name = {parameter.name: parameter for parameter in parameters}
    return [
        (row, by_name[name])
        for row, (name, estimate) in enumerate(fit.parameters.items())
        if name in by_name and by_name[name].low <= estimate <= by_name[name].high
    ]
