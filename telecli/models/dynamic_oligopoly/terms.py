"""The terms of the four policies, and the names and order of all parameters."""

import re
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from telecli.data.formula import parse_formula
from telecli.errors import InputError, suggestion
from telecli.models.dynamic_oligopoly.rules import COSTS, FIRM_TYPES, KINDS, Attribute, Term
from telecli.models.dynamic_oligopoly.spec import Policies

_ENTRY = ("new_quality", "rival_share", "rival_quality", "firms")
_FIRM = (*_ENTRY, "own_share", "devices", "own_age", "own_quality")
_DEVICE = (
    "share",
    "other_share",
    "rival_share",
    "devices",
    "own_quality",
    "age",
    "quality",
    "best",
)
_LINEAR = {"entry": _ENTRY, "exit": _FIRM, "release": _FIRM, "discontinue": _DEVICE}
_PAPER = Policies(
    entry="new_share",
    exit="own_share",
    release="new_share * own_share",
    discontinue="share * other_share",
)
LISTED_KINDS = tuple(_LINEAR)  # the order of the tables


def policy_terms(policies: str | Policies) -> tuple[tuple[Term, ...], ...]:
    given = _PAPER if policies == "paper" else policies
    return tuple(_terms(kind, given) for kind in KINDS)


def _terms(kind: str, policies: str | Policies) -> tuple[Term, ...]:
    features, key = _LINEAR[kind], f"spec.policies.{kind}"
    if isinstance(policies, str) or (text := getattr(policies, kind)) is None:
        pairs = combinations_with_replacement(features, 2) if policies == "quadratic" else ()
        return ((), *((name,) for name in features), *(p for p in pairs if p != ("best", "best")))
    known = dict.fromkeys([*features, *(_FIRM if kind == "discontinue" else ()), "new_share"])
    terms = []
    for factors in parse_formula(text, key).terms:
        names: list[str] = []
        for factor in factors:
            square = re.fullmatch(r"I\((\w+)(\*\*|\^)2\)", factor.name)
            names += [square[1]] * 2 if square else [factor.name]
            if names[-1] not in known:
                raise InputError(
                    f"`{factor.name}` is not a feature of this decision, or the square of one. "
                    f"{suggestion(names[-1], known)}",
                    key=key,
                )
        terms.append(tuple(names))
    if not terms:
        raise InputError("the policy has no terms. Give it some features.", key=key)
    return tuple(terms)


def term_name(term: Term) -> str:
    factors = (name if term.count(name) == 1 else f"I({name}**{term.count(name)})" for name in term)
    return ":".join(dict.fromkeys(factors)) or "const"


class Layout(NamedTuple):
    """The eight costs, `blp`'s parameters, the policies, then the transitions."""

    names: tuple[str, ...]
    demand: slice
    policies: tuple[slice, ...]  # in the order of KINDS
    transitions: dict[tuple[int, int], slice]  # by attribute and firm type

    @classmethod
    def of(
        cls,
        demand: tuple[str, ...],
        policies: tuple[tuple[Term, ...], ...],
        attributes: tuple[Attribute, ...],
    ) -> "Layout":
        names = list(COSTS)

        def add(block: list[str]) -> slice:
            names.extend(block)
            return slice(len(names) - len(block), len(names))

        of_demand, terms = add(list(demand)), dict(zip(KINDS, policies, strict=True))
        of_kind = {k: add([f"{k}.{term_name(term)}" for term in terms[k]]) for k in LISTED_KINDS}
        transitions = {
            (n, k): add([f"transition.{who}.{attribute.name}.{term}" for term in attribute.terms])
            for k, who in enumerate(FIRM_TYPES)
            for n, attribute in enumerate(attributes)
            if k or not attribute.copied
        }
        return cls(tuple(names), of_demand, tuple(of_kind[kind] for kind in KINDS), transitions)

    def policy_coefficients(self, values: np.ndarray) -> tuple:
        return tuple(np.nan_to_num(values[block]) for block in self.policies)

    def transition_coefficients(self, values: np.ndarray) -> tuple:
        entrants = {n: values[block] for (n, k), block in self.transitions.items() if k}
        return tuple(
            np.nan_to_num([values[old] if (old := self.transitions.get((n, 0))) else 0 * new, new])
            for n, new in entrants.items()
        )
