"""The systematic utility, V_j = x'b_j + z_j'a, with b = 0 for the base alternative."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from telecli.data.design import Design, build_design
from telecli.data.formula import Formula, parse_formula
from telecli.data.lineage import Lineage
from telecli.data.schema import Column
from telecli.models.choice_data.choices import ALT, Choices
from telecli.models.choice_data.spec import ChoiceSpec
from telecli.models.choice_data.variables import OnCells


class Regressors(NamedTuple):
    """Occasions come last, so that sums over the few terms and alternatives are vectorised."""

    x: np.ndarray  # (K, N)
    z: np.ndarray  # (L, J, N); 0 for the outside option
    available: np.ndarray  # (J, N)
    more: np.ndarray  # (E, N): the terms of the model's other formulas, such as the scale's

    def take(self, occasions: slice | np.ndarray) -> "Regressors":
        return Regressors(*(part[..., occasions] for part in self))

    def finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.x, self.z, self.more))


class Formulas(NamedTuple):
    individual: Formula
    common: Formula
    others: dict[str, Formula]  # of traits, by name

    @classmethod
    def of(cls, spec: ChoiceSpec) -> "Formulas":
        return cls(
            parse_formula(spec.individual, "spec.individual"),
            parse_formula(spec.alternative, "spec.alternative", intercept=False),
            {
                name: parse_formula(other.text, other.key, intercept=other.intercept)
                for name, other in spec.other_formulas.items()
            },
        )

    @property
    def all(self) -> list[Formula]:
        return [self.individual, self.common, *self.others.values()]

    def trait_columns(self) -> list[Column]:
        return [
            c for formula in (self.individual, *self.others.values()) for c in formula.columns()
        ]

    def renamed(self, spelling: Callable[[str], str]) -> "Formulas":
        return self._mapped(lambda formula: formula.renamed(spelling))

    def following(self, lineage: Lineage) -> "Formulas":
        return self._mapped(lambda formula: formula.following(lineage))

    def _mapped(self, change: Callable[[Formula], Formula]) -> "Formulas":
        individual, common = change(self.individual), change(self.common)
        return Formulas(individual, common, {n: change(f) for n, f in self.others.items()})


def columns_naming(design: Design, names: Collection[str]) -> tuple[np.ndarray, Design]:
    """The columns whose terms name one of these variables, and a design of those alone."""
    factors = {f.name for f in design.factors if any(name in names for name in f.variables)}
    used = [k for k, parts in enumerate(design.parts) if any(name in factors for name, _ in parts)]
    return np.array(used, int), _only(design, used)


def _only(design: Design, columns: list[int]) -> Design:
    names = tuple(design.names[k] for k in columns)
    return replace(design, names=names, parts=tuple(design.parts[k] for k in columns))


@dataclass(frozen=True)
class Utility:
    alternatives: tuple[str, ...]
    base: int
    individual: Design
    common: Design
    others_by_name: Mapping[str, Design] = field(default_factory=dict)  # they fill `more`

    @classmethod
    def of(cls, spec: ChoiceSpec, choices: Choices, formulas: Formulas) -> "Utility":
        base = (
            choices.outside or 0 if spec.base is None else choices.position(spec.base, "spec.base")
        )
        individual = build_design(formulas.individual, choices.traits)
        common = build_design(formulas.common, choices.variables, constant_elsewhere=True)
        if choices.outside is not None and "const" not in individual.names:
            common = _with_every_constant(common, spec.long.alternative if spec.long else None)
        others = {
            name: build_design(
                formula, choices.traits, constant_elsewhere=not spec.other_formulas[name].intercept
            )
            for name, formula in formulas.others.items()
        }
        return cls(choices.alternatives, base, individual, common, others)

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
    def designs(self) -> list[Design]:
        return [self.individual, self.common, *self.others_by_name.values()]

    def rows_of(self, name: str) -> slice:
        """Where another formula's terms stand in `Regressors.more`. Empty if there is none."""
        start = 0
        for other, design in self.others_by_name.items():
            if other == name:
                return slice(start, start + len(design.names))
            start += len(design.names)
        return slice(0, 0)

    @cached_property
    def sources(self) -> tuple[str, ...]:
        """Every variable and column that the terms depend on."""
        return tuple(dict.fromkeys(n for design in self.designs for n in design.formula.variables))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Those that tables speak of. `lp: log(price)` gives way to `price`, as its term would.

        A variable that is given by alternative, or that sums over rows, stands for itself. One
        that sorts into groups, such as `age > 65`, stands beside its columns.
        """
        lineage = self.common.formula.lineage
        found: dict[str, None] = {}

        def visit(name: str) -> None:
            definition = lineage.definition(name)
            if not isinstance(definition, OnCells) or definition.spans_rows:
                found[name] = None
                return
            if definition.expression.is_test or self.levels(name):
                found[name] = None
            for source in definition.variables:
                visit(source)

        for design in self.designs:
            for name in design.formula.written:
                visit(name)
        return tuple(found)

    def levels(self, variable: str) -> list[str] | None:
        """A categorical variable's levels, the reference first."""
        for design in self.designs:
            for factor in design.factors:
                if factor.column == variable and factor.name in design.levels:
                    return design.levels[factor.name]
        return None

    def regressors(self, choices: Choices) -> Regressors:
        shape = choices.available.shape
        z = self.common.terms_first(choices.filled(self.common.formula.written), shape)
        if choices.outside is not None:
            z[:, choices.outside] = 0.0
        x, *others = (
            design.terms_first(choices.traits, shape[1:])
            for design in (self.individual, *self.others_by_name.values())
        )
        return Regressors(x, z, choices.available, np.vstack([np.zeros((0, shape[1])), *others]))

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


def _with_every_constant(design: Design, alternative_column: str | None) -> Design:
    """Beside an outside option, `C(alt)` leaves out that option and no other."""
    for factor in design.factors:
        alone = [
            k for k, parts in enumerate(design.parts) if [n for n, _ in parts] == [factor.name]
        ]
        if (
            factor.column in (ALT, alternative_column or ALT)
            and factor.name in design.levels
            and alone
        ):
            level, place = design.levels[factor.name][0], alone[0]
            names = (*design.names[:place], f"{factor.name}[T.{level}]", *design.names[place:])
            parts = (*design.parts[:place], ((factor.name, level),), *design.parts[place:])
            return replace(design, names=names, parts=parts)
    return design
