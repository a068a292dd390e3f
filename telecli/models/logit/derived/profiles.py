"""Imagined choosers: each group's traits, followed over the values of a variable."""

import re
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from telecli.config.scenario import Change
from telecli.data.changes import changed_values
from telecli.data.values import is_blank
from telecli.errors import InputError
from telecli.labels import as_label, is_number
from telecli.models.choice_data.choices import commonest, periods
from telecli.models.choice_data.imagined import imagined_choosers
from telecli.models.choice_data.reading import Observed
from telecli.models.choice_data.utility import Regressors
from telecli.models.logit.spec import Profiles, Spec, Sweep

MOST_CASES = 20_000
_PERCENTILE = re.compile(r"p(100|\d\d?(\.\d+)?)")
Setting = tuple[str, int | None, Any]  # a variable, its alternative if it is only one's, a value


class Cases(NamedTuple):
    labels: pd.DataFrame  # a row for each case
    regressors: Regressors


def followed_cases(spec: Spec, observed: Observed) -> Cases:
    """Labelled by `profile`, `over`, `value` and `at`."""
    assert spec.profiles
    steps: list[tuple[tuple, list[Setting]]] = []
    for name, values in spec.profiles.over.items():
        key = f"spec.profiles.over.{name}"
        others = values.at if isinstance(values, Sweep) else {}
        swept = _swept(observed, name, values, key)
        _require_few(len(swept) * prod(map(len, others.values())))
        options = [_swept(observed, n, labels, f"{key}.at.{n}") for n, labels in others.items()]
        for held in product(*options):
            words = [as_label(value) for *_, value in held]
            named = [f"{n}={word}" for n, word in zip(others, words, strict=True)]
            at = ", ".join(named if len(named) > 1 else words)
            steps += [((name, setting[2], at), [*held, setting]) for setting in swept]
    steps = steps or [(("", np.nan, ""), [])]
    return _cases(spec.profiles, observed, ["over", "value", "at"], steps)


def gamma_cases(spec: Spec, observed: Observed) -> Cases:
    """Labelled by `profile` and `time`."""
    profiles, time = spec.profiles or Profiles(), spec.time
    steps: list[tuple[tuple, list[Setting]]] = [((np.nan,), [])]
    if time in observed.utility.sources:
        values = profiles.over.get(time) or periods(observed.choices, time)[1]
        steps = [((s[2],), [s]) for s in _swept(observed, time, values, "spec.time")]
    return _cases(profiles, observed, ["time"], steps)


def _require_few(count: int) -> None:
    if count > MOST_CASES:
        cause = (
            f"this makes {count:,} cases, and the limit is {MOST_CASES:,}. Ask for fewer values."
        )
        raise InputError(cause, key="spec.profiles")


def _swept(observed: Observed, name: str, values: Sweep | list[str], key: str) -> list[Setting]:
    if isinstance(values, Sweep):
        span = values.high - values.low
        whole = values.low.is_integer() and span.is_integer() and 5 <= span <= 100
        step = values.step or (1.0 if whole else span / 40)
        grid = values.low + step * np.arange(int(span / step + 1e-9) + 1)
        values = [f"{value:.12g}" for value in grid]
    return list(dict.fromkeys(_setting(observed, name, text, key) for text in values))


def _setting(observed: Observed, name: str, text: str, key: str) -> Setting:
    choices = observed.choices
    variable, j = choices.locate(name, observed.utility.sources, key)
    values, weights = choices.variables[variable], observed.weights
    if values.dtype != object and (percentile := _PERCENTILE.fullmatch(text)):
        if variable in choices.varying:
            rows = slice(None) if j is None else slice(j, j + 1)
            values, weights = values[rows], weights * choices.described[rows]
        share = float(percentile[1]) / 100
        found = np.quantile(values.ravel(), share, weights=weights.ravel(), method="inverted_cdf")
        return variable, j, float(found)
    if values.dtype == object:
        value: Any = text
    else:
        number = float(text) if is_number(text) else text
        value = changed_values(np.zeros(1), Change(set=number), key)[0].item()
    if (levels := observed.utility.levels(variable)) and as_label(value) not in levels:
        cause = f"`{variable}` has no level `{text}`. Use one that occurs in the data."
        raise InputError(cause, key=key)
    return variable, j, value


def _typical(values: np.ndarray, weights: np.ndarray, categorical: bool) -> Any:
    """The weighted mean, or the commonest level."""
    if categorical or values.dtype == object:
        return commonest(values, weights)
    known = ~is_blank(values)
    if not known.any():
        return np.nan
    return np.average(values[known], weights=weights[known] if weights[known].any() else None)


def _cases(
    profiles: Profiles,
    observed: Observed,
    columns: list[str],
    steps: list[tuple[tuple, list[Setting]]],
) -> Cases:
    choices, utility = observed.choices, observed.utility
    groups = {
        group: [
            _setting(observed, name, text, f"spec.profiles.groups.{group}.{name}")
            for name, text in values.items()
        ]
        for group, values in (profiles.groups or {"mean": {}}).items()
    }
    _require_few(count := len(groups) * len(steps))
    values: dict[str, np.ndarray] = {}
    is_set: dict[str, np.ndarray] = {}
    for name in utility.sources:
        cells, levels = choices.variables[name], bool(utility.levels(name))
        weights = observed.weights * (choices.described if cells.ndim == 2 else np.ones((1, 1)))
        rows = zip(np.atleast_2d(cells), weights, strict=True)
        typical = np.array(
            [_typical(*row, levels) for row in rows], object if cells.dtype == object else float
        )
        values[name] = np.repeat(typical[:, None], count, axis=1).reshape(*cells.shape[:-1], count)
    labels = []
    for n, (group, (label, settings)) in enumerate(product(groups, steps)):
        labels.append((group, *label))
        for variable, j, value in (*groups[group], *settings):
            cell: Any = (..., n) if j is None else (j, n)
            values[variable][cell] = value
            is_set.setdefault(variable, np.zeros(values[variable].shape, bool))[cell] = True
    regressors = utility.regressors(imagined_choosers(observed, values, is_set, count))
    if not regressors.finite():
        cause = "a term is undefined for a profile, as with the log of 0. Change its values."
        raise InputError(cause, key="spec.profiles")
    return Cases(pd.DataFrame(labels, columns=["profile", *columns]), regressors)
