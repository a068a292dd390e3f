"""Checks a time-varying logit's config against its data."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from telecli.data.collinearity import collinear_sets
from telecli.data.dates import month_label, period_numbers
from telecli.data.inputs import Inputs
from telecli.data.schema import Column
from telecli.engines.runtime import to_device
from telecli.errors import InputError, listing
from telecli.messages import warn
from telecli.models.choice_data.choices import periods
from telecli.models.choice_data.identification import (
    difference_factor,
    require_choosers,
    require_distinct_terms,
)
from telecli.models.choice_data.reading import Observed, read_observed
from telecli.models.parameters import ParameterSettings
from telecli.models.time_varying_logit.cells import Groups, blocked_cells
from telecli.models.time_varying_logit.economics import Cells
from telecli.models.time_varying_logit.random_walk import Roles, Walk
from telecli.models.time_varying_logit.spec import Config
from telecli.resources import require_memory

ROLES = ("initial", "drift", "sd")
MOST_KEPT = 20_000  # a longer particle chain is thinned to this many draws
_RUN_TOGETHER = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2]|[1-4])")  # 200210, or 20024


def parameter_names(coefficients: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{role}.{name}" for role in ROLES for name in coefficients)


@dataclass(frozen=True)
class Problem:
    config: Config
    observed: Observed  # with its weights rescaled, unless they are counts
    settings: ParameterSettings
    period: np.ndarray  # each occasion's, numbered from 0
    labels: list[str]
    times: np.ndarray  # (T,) in units of the period
    groups: Groups

    @property
    def coefficients(self) -> tuple[str, ...]:
        return self.observed.utility.names

    @cached_property
    def cells(self) -> Cells:
        return to_device(blocked_cells(self.observed, self.period, self.groups))

    def walk(self, values: np.ndarray, free: np.ndarray) -> Walk:
        """The `free` ones of `initial` and `drift` have their priors; the others take `values`."""
        prior, size = self.config.estimation.prior, len(self.coefficients)
        scale = np.repeat([prior.initial_sd, prior.drift_sd], size) * free[: 2 * size]
        gaps = np.diff(self.times, prepend=self.times[0] - 1).astype(float)
        return Walk(gaps, np.where(free, 0.0, values)[: 2 * size], scale)  # type: ignore[arg-type]

    def named(self, times: np.ndarray) -> np.ndarray:
        """Times as the table writes them."""
        if "Q" in self.labels[0]:
            return np.array([f"{time // 4}Q{time % 4 + 1}" for time in times])
        return (
            np.array([month_label(time) for time in times]) if "-" in self.labels[0][1:] else times
        )

    def choosers(self) -> np.ndarray:
        """(T, J), weighted."""
        count, chosen = len(self.observed.utility.alternatives), self.observed.choices.chosen
        cell = self.period * count + chosen
        return np.bincount(cell, self.observed.weights, len(self.times) * count).reshape(-1, count)


def prepare(config: Config, inputs: Inputs) -> Problem:
    spec = config.spec
    columns = [Column(spec.period, "period")]
    observed = read_observed(spec, inputs, columns, config.counterfactuals.values())
    if not spec.frequency_weights:
        observed = replace(observed, weights=observed.weights / observed.weights.mean())
    elif not spec.weight:
        raise InputError(
            "name the column of counts in `spec.weight`.", key="spec.frequency_weights"
        )
    period, labels = periods(observed.choices, spec.period)
    times = period_numbers(labels)
    if times is None or len(set(times)) < max(3, len(labels)):
        raise InputError(
            f"`{spec.period}` holds {listing(labels, most=4)}. The model needs at least 3 periods, "
            "written as whole numbers, months (2002-10) or quarters (2002Q4).",
            key="spec.period",
        )
    _warn_run_together(spec.period, labels)
    settings = ParameterSettings.of(config, parameter_names(observed.utility.names))
    require_valid_sds(settings)
    _require_room(config, len(times), len(observed.utility.names))
    free = Roles.of(settings.free).initial
    require_choosers(observed, free)
    require_distinct_terms(observed, free)
    groups = Groups.of(period, observed.weights, *observed.regressors)
    problem = Problem(config, observed, settings, period, labels, np.array(times), groups)
    still = [settings.fixed.get(f"sd.{name}") == 0 for name in problem.coefficients]
    _warn_unidentified(problem, ~np.array(still))
    return problem


def _warn_run_together(column: str, labels: list[str]) -> None:
    if all(map(_RUN_TOGETHER.fullmatch, labels)) and labels[0][:4] != labels[-1][:4]:
        warn(
            f"`{column}` is read as whole numbers ({listing(labels, most=3)}), so each new year is "
            "a long gap in the random walk. If these are months or quarters, write them as 2002-10 "
            "or 2002Q4."
        )


def require_valid_sds(settings: ParameterSettings) -> None:
    blocks = {"estimation.fixed": settings.fixed, "parameters": settings.given}
    for key, values in (blocks | {"estimation.start": settings.start}).items():
        for name, value in values.items():
            if name.startswith("sd.") and (value < 0 if key in blocks else value <= 0):
                cause = "0 or more" if key in blocks else "above 0"
                raise InputError(f"a standard deviation must be {cause}.", key=f"{key}.{name}")


def _require_room(config: Config, periods: int, size: int) -> None:
    options = config.estimation
    require_memory(8.0 * 256 * periods * (2 * size + 1) ** 2, "this many periods and terms", "spec")
    kept = options.n_draws if options.method == "importance" else min(options.n_draws, MOST_KEPT)
    require_memory(64.0 * kept * (periods + 5) * size, "this many draws", "estimation.draws")
    warmup = (options.warmup or 0) * options.chains * (options.method == "importance")
    require_memory(16.0 * warmup * size, "this long a warm-up", "estimation.warmup")
    history = 32.0 * options.n_particles * options.chains * (periods + 5) * (size + 1)
    require_memory(history, "this many particles", "estimation.particles")


def _warn_unidentified(problem: Problem, walking: np.ndarray) -> None:
    """Coefficients that all take random steps can be told apart only within a period."""
    observed, names = problem.observed, np.array(problem.coefficients)[walking]
    found, occupied = defaultdict(list), np.flatnonzero(np.diff(problem.groups.first))
    for t in occupied.tolist():
        regressors = observed.regressors.take(problem.groups.within(t)[0])
        for members in collinear_sets(difference_factor(observed.utility, regressors)[:, walking]):
            found[names[members[-1]]].append((problem.labels[t], names[members[:-1]]))
    for name, cases in list(found.items())[:8]:
        where = (
            "any period" if len(cases) == len(occupied) else listing(label for label, _ in cases)
        )
        others = dict.fromkeys(other for _, members in cases for other in members)
        cause = f"is collinear with {listing(others)}" if others else "does not vary"
        warn(
            f"`{name}` is not identified within {where}: its term {cause} there, so only the "
            "random walk's prior determines it. It needs variation among a period's choosers, "
            "such as prices by region."
        )
