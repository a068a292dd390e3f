"""Checks a logit's config against its data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from telecli.data.changes import condition_columns
from telecli.data.inputs import Inputs
from telecli.data.schema import Column
from telecli.errors import InputError
from telecli.messages import warn
from telecli.models.choice_data.choices import TABLE, Choices, numbered
from telecli.models.choice_data.identification import require_choosers, require_distinct_terms
from telecli.models.choice_data.reading import Observed, read_observed
from telecli.models.logit.derived.money import Money
from telecli.models.logit.derived.profiles import Cases, followed_cases, gamma_cases
from telecli.models.logit.likelihoods.preferences import Preferences
from telecli.models.logit.likelihoods.sample import Sample
from telecli.models.logit.spec import Config, Spec
from telecli.models.parameters import ParameterSettings
from telecli.resources import require_memory

FEW_DRAWS = 100


@dataclass(frozen=True)
class Problem:
    config: Config
    observed: Observed
    preferences: Preferences
    settings: ParameterSettings
    person: np.ndarray  # each occasion's, numbered from 0 in the order of the ids
    cluster: np.ndarray  # likewise; the person, when there are no clusters
    money: Money | None
    bundle: tuple[int, ...]  # neither, a, b and both; or empty
    profiles: Cases | None
    gamma: Cases | None

    @property
    def n_people(self) -> int:
        return int(self.person.max()) + 1

    @cached_property
    def draws(self) -> np.ndarray:
        options, seed = self.config.estimation, self.config.seed
        return self.preferences.tastes.draws(self.n_people, options.draws, options.draw_type, seed)

    @cached_property
    def sample(self) -> Sample:
        """Made once, so that bootstrap draws move only their weights to the device."""
        if self.preferences.tastes.terms:
            return Sample(self.observed, self.preferences, self.person, self.draws)
        return Sample(self.observed, self.preferences)


def prepare(config: Config, inputs: Inputs) -> Problem:
    spec = config.spec
    columns = [Column(name, "label") for name in (spec.panel, spec.cluster) if name]
    columns += [Column(spec.time, "period")] if spec.time else []
    conditions = (scenario.where for scenario in config.counterfactuals.values())
    columns += condition_columns(conditions, inputs[TABLE].names)
    observed = read_observed(spec, inputs, columns)
    preferences = Preferences.of(spec, observed.choices, observed.utility)
    if len(set(preferences.names)) < len(preferences.names):
        cause = (
            "an alternative called `sd`, `chol` or `lambda` clashes with a parameter. Rename it."
        )
        raise InputError(cause, key="spec")
    settings = ParameterSettings.of(config, preferences.names)
    free = settings.free[: len(observed.utility.names)]
    require_choosers(observed, free)
    require_distinct_terms(observed, free)
    bundle = _bundle(spec, observed.choices)
    problem = Problem(
        config,
        observed,
        preferences,
        settings,
        *_people_and_clusters(spec, inputs, observed),
        Money.of(spec, observed),
        bundle,
        followed_cases(spec, observed) if spec.profiles else None,
        gamma_cases(spec, observed) if bundle else None,
    )
    _check_nests(problem)
    _check_tastes(problem)
    return problem


def _people_and_clusters(
    spec: Spec, inputs: Inputs, observed: Observed
) -> tuple[np.ndarray, np.ndarray]:
    traits = observed.choices.traits
    numbers = {name: numbered(traits[name])[0] for name in {spec.panel, spec.cluster} if name}
    person = numbers[spec.panel] if spec.panel else np.arange(len(traits))
    cluster = numbers[spec.cluster] if spec.cluster else person
    if not cluster.any() and (spec.cluster or spec.panel):
        key = "spec.cluster" if spec.cluster else "spec.panel"
        raise InputError("this column has one value only. Name a finer one.", key=key)
    if spec.panel:
        first = np.unique(person, return_index=True)[1][person]
        for name, values in ((spec.weight, observed.weights), (spec.cluster, cluster)):
            cause = f"the value differs within a `{spec.panel}` of the panel. Give each one value."
            inputs.reject(TABLE, traits.index[values != values[first]], cause, name)
        inputs.check()
    return person, cluster


def _bundle(spec: Spec, choices: Choices) -> tuple[int, ...]:
    if spec.bundle:
        roles = spec.bundle.model_dump().items()
        found = tuple(choices.position(label, f"spec.bundle.{role}") for role, label in roles)
        if len(set(found)) < len(found):
            raise InputError("name four different alternatives.", key="spec.bundle")
        return found
    labels = ("none", *spec.expenditure.goods, "both") if spec.expenditure else ()
    return tuple(map(choices.alternatives.index, labels))


def _check_nests(problem: Problem) -> None:
    nests, settings = problem.preferences.nests, problem.settings
    for block, key in zip(
        (settings.start, settings.fixed, settings.given),
        ("estimation.start", "estimation.fixed", "parameters"),
        strict=True,
    ):
        for name in (name for name in nests.names if block.get(name, 1.0) <= 0):
            raise InputError("lambda must be above 0.", key=f"{key}.{name}")
    x, z, available = problem.observed.regressors
    coefficients = problem.observed.utility.names
    scale_is_set = any(settings.fixed.get(name) for name in coefficients)
    for q, name in enumerate(nests.names):
        members = [list(m) for m, p in zip(nests.members, nests.parameter, strict=True) if p == q]
        inside = np.array([available[nest].sum(axis=0) for nest in members])
        unvarying = all((part == part[..., :1]).all() for part in (x, z, available))
        if name in settings.fixed:
            continue
        if not (inside > 1).any():
            cause = "no occasion offers two of the nest's alternatives"
        elif not ((inside > 1) & (inside < available.sum(axis=0))).any() and not scale_is_set:
            cause = "the nest holds every alternative, so lambda only rescales the coefficients"
        elif unvarying and settings.free[: len(coefficients)].sum() >= len(available) - 1:
            cause = "nothing varies between occasions, so the coefficients alone fit the shares"
        else:
            continue
        raise InputError(
            f"`{name}` is not identified: {cause}. Change the nests or the terms, or hold it in "
            "`estimation.fixed`.",
            key="spec.nests",
        )


def _check_tastes(problem: Problem) -> None:
    tastes, draws = problem.preferences.tastes, problem.config.estimation.draws
    if not tastes.terms:
        return
    largest_panel = np.bincount(problem.person).max() * len(problem.observed.utility.alternatives)
    numbers = 4 * problem.n_people * len(tastes.terms) + 8 * largest_panel
    require_memory(8.0 * numbers * draws, "this many taste draws", "estimation.draws")
    z, names = problem.observed.regressors.z, problem.observed.utility.common.names
    for (m, _), name in zip(tastes.entries, tastes.names, strict=True):
        if name not in problem.settings.fixed and not np.ptp(z[tastes.terms[m]], axis=0).any():
            cause = f"the term is the same for all alternatives, so `{name}` cancels. Remove it."
            raise InputError(cause, key=f"spec.random.{names[tastes.terms[m]]}")
    if draws < FEW_DRAWS:
        warn(
            f"With {draws} taste draws the simulated log-likelihood is biased down, and it and the "
            f"estimates will move with more draws. Raise `estimation.draws` to {FEW_DRAWS} or more."
        )
