"""Checks a logit's config against its data, and builds the regressors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telecli.data.changes import condition_columns
from telecli.data.collinearity import require_full_rank, triangular_factor
from telecli.data.design import Design, build_design, require_finite
from telecli.data.formula import parse_formula
from telecli.data.inputs import Inputs
from telecli.data.schema import Column
from telecli.errors import InputError, listing, suggestion
from telecli.labels import sorted_labels
from telecli.models.logit.choices import TABLE, Choices, read_choices
from telecli.models.logit.spec import ChoiceSpec, Config
from telecli.models.parameters import ParameterSettings
from telecli.resources import require_memory


@dataclass(frozen=True)
class Utility:
    """V_j = x'b_j + z_j'a, with b = 0 for the base alternative."""

    alternatives: tuple[str, ...]
    base: int
    individual: Design
    common: Design

    @classmethod
    def of(cls, spec: ChoiceSpec, choices: Choices) -> "Utility":
        base = choices.alternatives[0] if spec.base is None else spec.base
        if base not in choices.alternatives:
            hint = suggestion(base, choices.alternatives)
            raise InputError(f"there is no alternative `{base}`. {hint}", key="spec.base")
        individual = parse_formula(spec.individual, "spec.individual")
        common = parse_formula(spec.alternative, "spec.alternative", intercept=False)
        return cls(
            choices.alternatives,
            choices.alternatives.index(base),
            build_design(individual, choices.traits),
            build_design(common, choices.by_alternative(), constant_elsewhere=True),
        )

    @property
    def others(self) -> list[int]:
        return [j for j in range(len(self.alternatives)) if j != self.base]

    @property
    def names(self) -> tuple[str, ...]:
        own = [
            f"{self.alternatives[j]}.{term}" for j in self.others for term in self.individual.names
        ]
        return (*own, *(f"common.{term}" for term in self.common.names))

    def regressors(self, choices: Choices) -> tuple[np.ndarray, np.ndarray]:
        """x (N, K) and z (N, J, L)."""
        z = self.common.matrix(choices.by_alternative(), shape=choices.available.shape)
        return self.individual.matrix(choices.traits), z

    def values(self, coefficients: np.ndarray, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        split = len(self.others) * x.shape[1]
        own = coefficients[:split].reshape(len(self.others), x.shape[1])
        return x @ np.insert(own, self.base, 0.0, axis=0).T + z @ coefficients[split:]


@dataclass(frozen=True)
class Problem:
    config: Config
    choices: Choices
    utility: Utility
    x: np.ndarray
    z: np.ndarray
    weights: np.ndarray
    cluster: np.ndarray | None  # numbered from 0
    settings: ParameterSettings


def prepare(config: Config, inputs: Inputs) -> Problem:
    spec = config.spec
    traits = [Column(spec.weight, at_least=0)] if spec.weight else []
    traits += parse_formula(spec.individual, "spec.individual").columns()
    traits += [Column(spec.cluster, "label")] if spec.cluster else []
    traits += condition_columns(
        (s.where for s in config.counterfactuals.values()), inputs[TABLE].names
    )
    choices = read_choices(
        spec, inputs, traits, parse_formula(spec.alternative, "spec.alternative", intercept=False)
    )
    utility = Utility.of(spec, choices)
    require_memory(24.0 * len(choices.chosen) * len(utility.names), "this many parameters", "spec")
    x, z = utility.regressors(choices)
    require_finite(inputs, TABLE, choices.traits.index, utility.individual, x)
    require_finite(
        inputs, TABLE, choices.rows[choices.available], utility.common, z[choices.available]
    )
    weights = choices.traits[spec.weight].to_numpy(float) if spec.weight else np.ones(len(x))
    if not weights.any():
        inputs.reject_table(TABLE, f"every weight in `{spec.weight}` is 0. Check the column.")
    inputs.check()
    cluster = _clusters(choices.traits[spec.cluster]) if spec.cluster else None
    settings = ParameterSettings.of(config, utility.names)
    problem = Problem(config, choices, utility, x, z, weights, cluster, settings)
    _check_identified(problem)
    return problem


def _clusters(labels: pd.Series) -> np.ndarray:
    order = sorted_labels(labels.astype(str).unique())
    if len(order) < 2:
        raise InputError("there is one cluster only. Name a finer column.", key="spec.cluster")
    return pd.Index(order).get_indexer(labels.astype(str))


def _check_identified(problem: Problem) -> None:
    utility, free, choices = problem.utility, problem.settings.free, problem.choices
    names, size = np.array(utility.names, object), problem.x.shape[1]
    if len(set(names)) < len(names) or not len(names):
        cause = (
            "the model has no terms, or an alternative called `common`. Add terms, or rename it."
        )
        raise InputError(cause, key="spec")
    choosers = np.bincount(choices.chosen, problem.weights > 0, len(choices.alternatives))
    own_free = free[: len(utility.others) * size].reshape(len(utility.others), size)
    # The base has no coefficients, but the others' common level is measured against it.
    needed = np.insert(own_free.sum(axis=1), utility.base, own_free.all(axis=0).sum())
    for j in np.flatnonzero(choosers < needed):
        raise InputError(
            f"`{choices.alternatives[j]}` has {choosers[j]:.0f} chooser(s) and {needed[j]} "
            f"coefficient(s) of its own ({listing(utility.individual.names)}), which are not "
            "estimable. Use fewer `individual` terms, hold them in `estimation.fixed`, or leave "
            "the alternative out (`spec.alternatives`).",
            key="spec.individual",
        )
    factor = _difference_factor(problem)
    common = slice(own_free.size, None)
    for name in names[common][free[common] & ~factor[:, common].any(axis=0)]:
        raise InputError(
            f"`{name.removeprefix('common.')}` is the same for all of a chooser's alternatives, so "
            "with one coefficient it cancels. Move it to `spec.individual`, which gives it one "
            "per alternative, or multiply it by a variable that varies by alternative.",
            key="spec.alternative",
        )
    if own_free.all():
        require_full_rank(
            problem.x[problem.weights > 0], utility.individual.names, "spec.individual"
        )
    require_full_rank(factor[:, free], list(names[free]), "spec")


def _difference_factor(problem: Problem) -> np.ndarray:
    """A small matrix with the null space of the utility differences within choice sets."""
    choices, size = problem.choices, problem.x.shape[1]
    n_alternatives, pieces = len(choices.alternatives), []
    first = choices.available.argmax(axis=1)
    for reference in np.unique(first):
        among = np.flatnonzero((first == reference) & (problem.weights > 0))
        for j in range(reference + 1, n_alternatives):
            if len(rows := among[choices.available[among, j]]):
                z = problem.z[rows, j] - problem.z[rows, reference]
                triangle = triangular_factor(np.hstack([problem.x[rows], z]))
                own = np.zeros((len(triangle), n_alternatives, size))
                own[:, j], own[:, reference] = triangle[:, :size], -triangle[:, :size]
                flat = own[:, problem.utility.others].reshape(len(triangle), -1)
                pieces.append(np.hstack([flat, triangle[:, size:]]))
    return np.vstack([np.zeros((1, len(problem.utility.names))), *pieces])
