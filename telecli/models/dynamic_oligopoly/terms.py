"""The terms of the four policies, and the names and order of all parameters."""

import re
from collections.abc import Mapping
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from telecli.data.formula import parse_formula
from telecli.errors import InputError, suggestion
from telecli.models.dynamic_oligopoly.costs import COSTS
from telecli.models.dynamic_oligopoly.rules import FIRM_TYPES, KINDS, Attribute, ByKind, Term
from telecli.models.dynamic_oligopoly.spec import Policies, Spec

_ENTRY = ("new_quality", "rival_share", "rival_quality", "firms")
FIRM_FEATURES = (*_ENTRY, "own_share", "devices", "own_age", "own_quality")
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
_LINEAR = {"entry": _ENTRY, "exit": FIRM_FEATURES, "release": FIRM_FEATURES, "discontinue": _DEVICE}
_FULL = _LINEAR | {"discontinue": (*_DEVICE, "own_age", "firms", "rival_quality", "new_quality")}
_PAPER = Policies(
    entry="new_share",
    exit="own_share",
    release="new_share * own_share",
    discontinue="share * other_share",
)
_FOR_SOLVER = {
    **{name: f"aged_{name}" for name in ("share", "other_share", "own_share", "rival_share")},
    "age": "youth",
    "own_age": "own_youth",
}
VALUE_FEATURES = (*(_FOR_SOLVER.get(f, f) for f in FIRM_FEATURES), "own_share", "rival_share")
_MORE_FOR_FIRMS = ("rival_concentration", "rival_new_quality")
_MORE_FOR_DEVICES = ("new_quality", "firms", "own_youth")
INTERCEPT: Term = ()
LISTED_KINDS = tuple(_LINEAR)  # the order of the tables


def policy_terms(spec: Spec) -> ByKind:
    given = _PAPER if spec.policies == "paper" else spec.policies
    return ByKind(
        *((INTERCEPT,) if kind in spec.observed_rates else _terms(kind, given) for kind in KINDS)
    )


def quadratic_terms(features: tuple[str, ...]) -> tuple[Term, ...]:
    """`best` is 0 or 1, and so its own square."""
    pairs = (pair for pair in combinations_with_replacement(features, 2) if pair != ("best",) * 2)
    return (*_linear_terms(features), *pairs)


def _linear_terms(features: tuple[str, ...]) -> tuple[Term, ...]:
    return (INTERCEPT, *((name,) for name in features))


def _named_terms(kind: str, name: str) -> tuple[Term, ...]:
    """Of `linear`, `quadratic` or `full` policies."""
    if name == "linear":
        return _linear_terms(_LINEAR[kind])
    return quadratic_terms(_FULL[kind] if name == "full" else _LINEAR[kind])


def solver_terms(kind: str, *, sees_more: bool) -> tuple[Term, ...]:
    """The `quadratic` terms, with next period's shares of today's devices, and youth for age."""
    features = tuple(_FOR_SOLVER.get(name, name) for name in _LINEAR[kind])
    if sees_more:
        features += _MORE_FOR_DEVICES if kind == "discontinue" else _MORE_FOR_FIRMS
    return quadratic_terms(features)


def term_matrix(terms: tuple[Term, ...], features: Mapping[str, np.ndarray]) -> np.ndarray:
    """(n, terms), from features that are (n,) each."""
    x = np.ones((len(features["devices"]), len(terms)), order="F")
    for column, term in enumerate(terms):
        for name in term:
            x[:, column] *= features[name]
    return x


def _terms(kind: str, policies: str | Policies) -> tuple[Term, ...]:
    if isinstance(policies, str):
        return _named_terms(kind, policies)
    text, key = getattr(policies, kind), f"spec.policies.{kind}"
    if text is None:
        return _named_terms(kind, "linear")
    of_its_firm = FIRM_FEATURES if kind == "discontinue" else ()
    known = dict.fromkeys([*_LINEAR[kind], *of_its_firm, "new_share"])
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
    costs: slice
    demand: slice
    policies: ByKind  # of slices
    transitions: dict[tuple[Attribute, str], slice]  # by attribute and firm type
    attributes: tuple[Attribute, ...]

    @classmethod
    def of(
        cls, demand: tuple[str, ...], policies: ByKind, attributes: tuple[Attribute, ...]
    ) -> "Layout":
        names: list[str] = []

        def add(block: list[str]) -> slice:
            names.extend(block)
            return slice(len(names) - len(block), len(names))

        of_costs = add(list(COSTS))
        of_demand = add(list(demand))
        of_kind, transitions = {}, {}
        for kind in LISTED_KINDS:
            of_kind[kind] = add([f"{kind}.{term_name(term)}" for term in policies.of(kind)])
        for who, attribute in product(FIRM_TYPES, attributes):
            if who == "entrant" or not attribute.copied:
                block = [f"transition.{who}.{attribute.name}.{term}" for term in attribute.terms]
                transitions[attribute, who] = add(block)
        return cls(tuple(names), of_costs, of_demand, ByKind(**of_kind), transitions, attributes)

    def policy_coefficients(self, values: np.ndarray) -> ByKind:
        return ByKind(*(np.nan_to_num(values[block]) for block in self.policies))

    def transition_coefficients(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """(firm types, terms) for each attribute. Incumbents have zeros for one that they copy."""

        def coefficients(attribute: Attribute, who: str) -> np.ndarray:
            if (attribute, who) not in self.transitions:
                return np.zeros(len(attribute.terms))
            return np.nan_to_num(values[self.transitions[attribute, who]])

        return tuple(
            np.array([coefficients(attribute, who) for who in FIRM_TYPES])
            for attribute in self.attributes
        )
