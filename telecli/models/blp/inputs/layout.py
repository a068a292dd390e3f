"""The formulas of a spec, and the order and names of the parameters that they make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from telecli.data.formula import Formula, parse_formula
from telecli.errors import InputError, suggestion
from telecli.models.blp.spec import Spec


class Formulas(NamedTuple):
    linear: Formula
    random: Formula
    demographics: Formula
    costs: Formula

    @classmethod
    def of(cls, spec: Spec) -> "Formulas":
        formulas = cls(
            parse_formula(spec.linear, "spec.linear", intercept=not spec.absorb),
            parse_formula(spec.random, "spec.random"),
            parse_formula(spec.demographics, "spec.demographics", intercept=False),
            parse_formula(spec.costs, "spec.costs"),
        )
        if formulas.demographics.terms and not formulas.random.terms:
            cause = "demographics move the coefficients of the `random` terms. List some."
            raise InputError(cause, key="spec.demographics")
        outcomes = {"shares", "quantity"}
        for formula, refused in (
            (formulas.linear, outcomes),
            (formulas.random, outcomes),
            (formulas.costs, outcomes | {"prices"}),
        ):
            if used := sorted(refused & set(formula.variables)):
                cause = f"`{used[0]}` is an outcome of the model, and cannot be a term. Remove it."
                raise InputError(cause, key=formula.key)
        return formulas

    @property
    def priced(self) -> bool:
        return "prices" in (*self.linear.variables, *self.random.variables)


@dataclass(frozen=True)
class Layout:
    """Parameters run: linear, tastes (sigma, then pi), rho, costs."""

    names: tuple[str, ...]
    linear: slice
    tastes: slice
    rho: slice
    costs: slice
    term: np.ndarray  # (P,): the random term of each sigma and pi
    demographic: np.ndarray  # the demographic term of each pi
    drawn: np.ndarray  # (K,): the random terms whose sigma is not fixed at 0
    nest_rho: np.ndarray  # (rhos, H): which rho each nest has

    @classmethod
    def of(
        cls,
        spec: Spec,
        terms: Mapping[str, Sequence[str]],
        nests: Sequence[str],
        fixed: Mapping[str, float],
    ) -> "Layout":
        """`terms` holds the column names of each formula."""
        random, demographics = terms["random"], terms["demographics"]
        pairs = _interactions(spec, random, demographics)
        if spec.rho_per_nest and not nests:
            raise InputError("there are no nests. Give `spec.nests`.", key="spec.rho_per_nest")
        rho = [f"rho.{nest}" for nest in nests] if spec.rho_per_nest else ["rho"] * bool(nests)
        sigma = [f"sigma.{term}" for term in random]
        blocks = [
            [f"linear.{term}" for term in terms["linear"]],
            sigma + [f"pi.{random[k]}.{demographics[d]}" for k, d in pairs],
            rho,
            [f"costs.{term}" for term in terms["costs"]],
        ]
        ends = np.cumsum([0, *map(len, blocks)]).tolist()
        zeros = {_compact(name) for name, value in fixed.items() if value == 0}
        return cls(
            tuple(name for block in blocks for name in block),
            slice(ends[0], ends[1]),
            slice(ends[1], ends[2]),
            slice(ends[2], ends[3]),
            slice(ends[3], ends[4]),
            np.array([*range(len(random)), *(k for k, _ in pairs)], int),
            np.array([d for _, d in pairs], int),
            np.array([_compact(name) not in zeros for name in sigma], bool),
            np.eye(len(nests)) if spec.rho_per_nest else np.ones((len(rho), len(nests))),
        )

    @property
    def nonlinear(self) -> slice:
        return slice(self.tastes.start, self.rho.stop)

    @property
    def sigma(self) -> slice:
        return slice(self.tastes.start, self.tastes.start + len(self.drawn))

    @property
    def selector(self) -> np.ndarray:
        """(P, K): a dummy for the random term of each sigma and pi."""
        return np.eye(len(self.drawn))[self.term]

    def marks(self, *blocks: slice) -> np.ndarray:
        marked = np.zeros(len(self.names), bool)
        for block in blocks:
            marked[block] = True
        return marked


def _interactions(
    spec: Spec, random: Sequence[str], demographics: Sequence[str]
) -> list[tuple[int, int]]:
    if spec.interactions is None:
        return [(k, d) for k in range(len(random)) for d in range(len(demographics))]
    pairs = (
        (
            _position("const" if term == "1" else term, random, "random", term),
            _position(name, demographics, "demographics", term),
        )
        for term, names in spec.interactions.items()
        for name in names
    )
    return list(dict.fromkeys(pairs))


def _position(name: str, terms: Sequence[str], formula: str, entry: str) -> int:
    spellings = [_compact(term) for term in terms]
    if _compact(name) not in spellings:
        cause = f"`spec.{formula}` has no term `{name}`. {suggestion(name, terms)}"
        raise InputError(cause, key=f"spec.interactions.{entry}")
    return spellings.index(_compact(name))


def _compact(name: str) -> str:
    return "".join(name.split())
