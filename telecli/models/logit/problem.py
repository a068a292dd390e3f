"""Checks a logit's config against its data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from telecli.data.inputs import Inputs
from telecli.data.schema import Column
from telecli.errors import InputError
from telecli.models.choice_data.choices import TABLE, Choices, numbered
from telecli.models.choice_data.reading import Observed, read_observed
from telecli.models.logit import predicting
from telecli.models.logit.checks import check_identification
from telecli.models.logit.derived.money import NO_PRICE, Money
from telecli.models.logit.derived.profiles import Cases, followed_cases, gamma_cases
from telecli.models.logit.likelihoods.classes import MEMBERSHIP
from telecli.models.logit.likelihoods.preferences import Preferences
from telecli.models.logit.likelihoods.sample import Sample
from telecli.models.logit.people import occasion_labels, people_of
from telecli.models.logit.spec import Config, Spec
from telecli.models.parameters import ParameterSettings
from telecli.resources import return_freed_memory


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
    inputs: Inputs
    scored: predicting.Scored | None  # the table under `data.predict`

    @property
    def n_people(self) -> int:
        return int(self.person.max()) + 1

    @cached_property
    def first_occasions(self) -> np.ndarray:
        """One for each person."""
        return np.unique(self.person, return_index=True)[1]

    @property
    def n_choosers(self) -> float:
        """People, or with frequency weights those that they stand for."""
        weights = self.observed.weights[self.first_occasions]
        return float(np.sum(weights if self.config.spec.frequency_weights else weights > 0))

    @property
    def person_labels(self) -> np.ndarray:
        if panel := self.config.spec.panel:
            return np.array(numbered(self.observed.choices.traits[panel])[1], object)
        return occasion_labels(self.config.spec, self.inputs, TABLE, self.observed)

    def terms_of(self, formula: str) -> np.ndarray:
        """(terms, N), of the scale or of membership."""
        return self.observed.regressors.more[self.observed.utility.rows_of(formula)]

    def class_shares(self, parameters: np.ndarray) -> np.ndarray:
        """The mean over people of each class's probability."""
        assert self.preferences.classes
        first = self.first_occasions
        by_person = self.preferences.classes.probabilities(
            parameters, self.terms_of(MEMBERSHIP)[:, first]
        )
        return np.average(by_person, axis=1, weights=self.observed.weights[first])

    @cached_property
    def draws(self) -> np.ndarray:
        options, seed = self.config.estimation, self.config.seed
        return self.preferences.tastes.draws(self.n_people, options.draws, options.draw_type, seed)

    @cached_property
    def sample(self) -> Sample:
        """Made once, so that bootstrap draws move only their weights to the device."""
        if self.preferences.by_person:
            return Sample(self.observed, self.preferences, self.person, self.draws)
        return Sample(self.observed, self.preferences)

    def forget_sample(self) -> None:
        """It is as large as the data, and tables have no use for it."""
        vars(self).pop("sample", None)
        return_freed_memory()


def prepare(config: Config, inputs: Inputs) -> Problem:
    spec = config.spec
    columns = [Column(name, "label") for name in (spec.panel, spec.cluster) if name]
    columns += [Column(spec.time, "period")] if spec.time else []
    observed = read_observed(spec, inputs, columns, config.counterfactuals.values())
    _check_counts(spec, inputs, observed)
    preferences = Preferences.of(spec, observed.choices, observed.utility)
    if len(set(preferences.names)) < len(preferences.names):
        raise InputError(
            "an alternative called `sd`, `chol`, `lambda` or `scale` clashes with a parameter. "
            "Rename it in `spec.alternatives`.",
            key="spec",
        )
    settings = ParameterSettings.of(config, preferences.names)
    person = people_of(spec, inputs, TABLE, observed)
    cluster = numbered(observed.choices.traits[spec.cluster])[0] if spec.cluster else person
    if not cluster.any() and (spec.cluster or spec.panel):
        key = "spec.cluster" if spec.cluster else "spec.panel"
        raise InputError("this column has one value only. Name a finer one.", key=key)
    check_identification(config, observed, preferences, settings, person)
    money = Money.of(spec, observed, preferences)
    inputs.bind(TABLE, "(price)", f"`{money.name}`" if money else NO_PRICE)
    bundle, scored = _bundle(spec, observed.choices), None
    if predicting.TABLE in inputs:
        scored = predicting.read_scored(config, inputs, predicting.coding_of(observed))
    return Problem(
        config,
        observed,
        preferences,
        settings,
        person,
        cluster,
        money,
        bundle,
        followed_cases(spec, observed) if spec.profiles else None,
        gamma_cases(spec, observed) if bundle else None,
        inputs,
        scored,
    )


def _check_counts(spec: Spec, inputs: Inputs, observed: Observed) -> None:
    if not spec.frequency_weights:
        return
    if not spec.weight:
        raise InputError(
            "name the column of counts in `spec.weight`.", key="spec.frequency_weights"
        )
    cause = (
        "a count of choosers must be a whole number. For a survey's weights, remove "
        "`spec.frequency_weights`."
    )
    rows = observed.choices.traits.index[observed.weights != np.round(observed.weights)]
    inputs.reject(TABLE, rows, cause, spec.weight if inputs[TABLE].has(spec.weight) else None)
    inputs.check()


def _bundle(spec: Spec, choices: Choices) -> tuple[int, ...]:
    if spec.bundle:
        roles = spec.bundle.model_dump().items()
        found = tuple(choices.position(label, f"spec.bundle.{role}") for role, label in roles)
        if len(set(found)) < len(found):
            raise InputError("name four different alternatives.", key="spec.bundle")
        return found
    labels = ("none", *spec.expenditure.goods, "both") if spec.expenditure else ()
    return (
        tuple(map(choices.alternatives.index, labels))
        if {*labels} <= {*choices.alternatives}
        else ()
    )
