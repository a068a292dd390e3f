"""The systematic utility, V_j = x'b_j + z_j'a, with b = 0 for the base alternative."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from telecli.data.design import Design, build_design
from telecli.data.formula import Formula, parse_formula
from telecli.models.choice_data.choices import Choices
from telecli.models.choice_data.spec import ChoiceSpec


class Regressors(NamedTuple):
    """Occasions come last, so that sums over the few terms and alternatives are vectorised."""

    x: np.ndarray  # (K, N)
    z: np.ndarray  # (L, J, N)
    available: np.ndarray  # (J, N)

    def take(self, occasions: slice | np.ndarray) -> "Regressors":
        return Regressors(*(part[..., occasions] for part in self))


def formulas(spec: ChoiceSpec) -> tuple[Formula, Formula]:
    return (
        parse_formula(spec.individual, "spec.individual"),
        parse_formula(spec.alternative, "spec.alternative", intercept=False),
    )


def terms_first(matrix: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(matrix, -1, 0))


def columns_using(design: Design, variable: str) -> tuple[np.ndarray, Design]:
    """The columns that depend on a variable, and a design that computes only those."""
    used = np.flatnonzero(design.uses(variable))
    names, parts = (tuple(whole[k] for k in used) for whole in (design.names, design.parts))
    return used, replace(design, names=names, parts=parts)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Utility:
    alternatives: tuple[str, ...]
    base: int
    individual: Design
    common: Design

    @classmethod
    def of(cls, spec: ChoiceSpec, choices: Choices) -> "Utility":
        individual, common = formulas(spec)
        return cls(
            choices.alternatives,
            0 if spec.base is None else choices.position(spec.base, "spec.base"),
            build_design(individual, choices.traits),
            build_design(common, choices.variables, constant_elsewhere=True),
        )

    @property
    def others(self) -> list[int]:
        return [j for j in range(len(self.alternatives)) if j != self.base]

    @property
    def n_own(self) -> int:
        return (len(self.alternatives) - 1) * len(self.individual.names)

    @property
    def names(self) -> tuple[str, ...]:
        terms = self.individual.names
        own = [f"{self.alternatives[j]}.{term}" for j in self.others for term in terms]
        return (*own, *(f"common.{term}" for term in self.common.names))

    @property
    def variables(self) -> tuple[str, ...]:
        both = (*self.individual.formula.variables, *self.common.formula.variables)
        return tuple(dict.fromkeys(both))

    def levels(self, variable: str) -> list[str] | None:
        """A categorical variable's levels, the reference first."""
        for design in (self.individual, self.common):
            for factor in design.factors:
                if getattr(factor.tree, "id", None) == variable and factor.name in design.levels:
                    return design.levels[factor.name]
        return None

    def regressors(self, choices: Choices) -> Regressors:
        x = self.individual.matrix(choices.traits)
        z = self.common.matrix(choices.variables, shape=choices.available.shape)
        return Regressors(terms_first(x), terms_first(z), choices.available)

    def own(self, coefficients: np.ndarray) -> np.ndarray:
        """(..., P) to b, as (..., J, K)."""
        shape = (*coefficients.shape[:-1], len(self.alternatives) - 1, len(self.individual.names))
        return np.insert(coefficients[..., : self.n_own].reshape(shape), self.base, 0.0, axis=-2)

    def values(self, coefficients: np.ndarray, regressors: Regressors) -> np.ndarray:
        """V, as (J, N)."""
        common = coefficients[self.n_own : self.n_own + len(regressors.z)]
        values = self.own(coefficients) @ regressors.x
        for coefficient, term in zip(common, regressors.z, strict=True):
            values += coefficient * term
        return values
