"""The formulas of a spec, and the order and names of the parameters that they make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from typing import NamedTuple

import numpy as np

from telecli.data.formula import Formula, parse_formula
from telecli.data.inputs import Inputs
from telecli.errors import InputError, suggestion
from telecli.models.blp.economics import Nonlinear
from telecli.models.blp.spec import Spec

OUTSIDE_SHARE = "outside_share"
_SIGNS = {"normal": 0.0, "lognormal": 1.0, "negative_lognormal": -1.0}


class Formulas(NamedTuple):
    linear: Formula
    random: Formula
    demographics: Formula
    costs: Formula

    @classmethod
    def of(cls, spec: Spec, inputs: Inputs | None = None) -> "Formulas":
        """On `inputs`, they see through the tables' renamed columns and variables."""

        def parsed(name: str, table: str, *, intercept: bool = True) -> Formula:
            formula = parse_formula(getattr(spec, name), f"spec.{name}", intercept=intercept)
            return inputs[table].bind(formula) if inputs and table in inputs else formula

        formulas = cls(
            parsed("linear", "products", intercept=not spec.absorb),
            parsed("random", "products"),
            parsed("demographics", "agents", intercept=False),
            parsed("costs", "products"),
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
            if used := sorted(filter(formula.uses, refused)):
                cause = f"`{used[0]}` is an outcome of the model, so no term can use it. Remove it."
                raise InputError(cause, key=formula.key)
        return formulas

    @property
    def priced(self) -> bool:
        return self.linear.uses("prices") or self.random.uses("prices")


class TermNames(NamedTuple):
    """The columns that each formula makes on the data."""

    linear: Sequence[str]
    random: Sequence[str]
    demographics: Sequence[str]
    costs: Sequence[str]


class Taste(NamedTuple):
    """A parameter in the coefficient of a random term. It multiplies a node, a demographic or 1."""

    name: str
    term: int
    node: int | None = None  # the random term whose node it is
    demographic: int | None = None


@dataclass(frozen=True)
class Layout:
    """Parameters run: linear, tastes (mean, sigma or chol, pi), rho, outside share, costs."""

    names: tuple[str, ...]
    linear: slice
    tastes: slice
    rho: slice
    outside: slice
    costs: slice
    taste_list: tuple[Taste, ...]  # P of them
    signs: np.ndarray  # (K,): of each lognormal coefficient; 0 for a normal one
    drawn: np.ndarray  # (K,): the nodes that some parameter not fixed at 0 multiplies
    nest_rho: np.ndarray  # (rhos, H): which rho each nest has

    @classmethod
    def of(
        cls, spec: Spec, terms: TermNames, nests: Sequence[str], fixed: Mapping[str, float]
    ) -> "Layout":
        signs = _signs(spec, terms)
        tastes = _tastes(spec, terms, signs)
        rho_names, nest_rho = _rhos(spec, nests)
        blocks = [
            [f"linear.{term}" for term in terms.linear],
            [taste.name for taste in tastes],
            rho_names,
            [OUTSIDE_SHARE] if spec.inside_shares else [],
            [f"costs.{term}" for term in terms.costs],
        ]
        ends = accumulate(map(len, blocks), initial=0)
        linear, taste_block, rho, outside, costs = (slice(*pair) for pair in pairwise(ends))
        zeros = {_compact(name) for name, value in fixed.items() if value == 0}
        used = {taste.node for taste in tastes if _compact(taste.name) not in zeros}
        drawn = np.array([node in used for node in range(len(terms.random))], bool)
        names = tuple(name for block in blocks for name in block)
        return cls(names, linear, taste_block, rho, outside, costs, tastes, signs, drawn, nest_rho)

    @property
    def nonlinear(self) -> slice:
        return slice(self.tastes.start, self.rho.stop)

    @property
    def term(self) -> np.ndarray:
        """(P,): the random term of each taste parameter."""
        return np.array([taste.term for taste in self.taste_list], int)

    @property
    def selector(self) -> np.ndarray:
        """(P, K): a dummy for the random term of each taste parameter."""
        return np.eye(len(self.drawn))[self.term]

    @property
    def is_sigma(self) -> np.ndarray:
        """Marks each term's loading on its own node: a sigma, or the diagonal of chol."""
        return self.marks_tastes([taste.node == taste.term for taste in self.taste_list])

    @property
    def is_mean(self) -> np.ndarray:
        return self.marks_tastes(
            [t.node is None and t.demographic is None for t in self.taste_list]
        )

    def marks(self, *blocks: slice) -> np.ndarray:
        marked = np.zeros(len(self.names), bool)
        for block in blocks:
            marked[block] = True
        return marked

    def marks_tastes(self, marked: Sequence[bool] | np.ndarray) -> np.ndarray:
        """From marks on the taste parameters to marks on all."""
        among_all = self.marks()
        among_all[self.tastes] = marked
        return among_all

    def named(self, marked: np.ndarray) -> list[str]:
        return [self.names[position] for position in np.flatnonzero(marked)]

    def nonlinear_at(self, values: np.ndarray) -> Nonlinear:
        signs = self.signs if self.signs.any() else None
        return Nonlinear(values[self.nonlinear], self.selector, signs, self.nest_rho)

    def with_positive_sigmas(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Turn over every node on which a sigma is negative. Symmetric nodes do not mind."""
        values = values.copy()
        for node in range(len(self.drawn)):
            on_node = self.marks_tastes([taste.node == node for taste in self.taste_list])
            held = on_node & ~free & (values != 0)
            if (values[on_node & self.is_sigma] < 0).any() and not held.any():
                values[on_node & free] *= -1
        return values


def _signs(spec: Spec, terms: TermNames) -> np.ndarray:
    signs, in_linear = np.zeros(len(terms.random)), set(map(_compact, terms.linear))
    for name, distribution in spec.distributions.items():
        key = f"spec.distributions.{name}"
        term = _position(name, terms.random, "random", key)
        if distribution != "normal" and _compact(terms.random[term]) in in_linear:
            cause = (
                f"a lognormal coefficient has its own mean, `mean.{terms.random[term]}`. Take the "
                "term out of `spec.linear`, which is `1 + prices` unless you give it."
            )
            raise InputError(cause, key=key)
        signs[term] = _SIGNS[distribution]
    return signs


def _tastes(spec: Spec, terms: TermNames, signs: np.ndarray) -> tuple[Taste, ...]:
    random = terms.random
    correlated = sorted(
        {_position(n, random, "random", "spec.correlated") for n in spec.correlated}
    )
    if len(correlated) == 1:
        raise InputError("list two or more terms of `spec.random`.", key="spec.correlated")
    tastes = [Taste(f"mean.{name}", k) for k, name in enumerate(random) if signs[k]]
    for k, name in enumerate(random):
        if k in correlated:
            earlier = (node for node in correlated if node <= k)
            tastes += [Taste(f"chol.{name}.{random[node]}", k, node) for node in earlier]
        else:
            tastes.append(Taste(f"sigma.{name}", k, node=k))
    for k, d in _interactions(spec, terms):
        tastes.append(Taste(f"pi.{random[k]}.{terms.demographics[d]}", k, demographic=d))
    return tuple(tastes)


def _interactions(spec: Spec, terms: TermNames) -> list[tuple[int, int]]:
    """Pairs of a random term and a demographic term."""
    if spec.interactions is None:
        return list(product(range(len(terms.random)), range(len(terms.demographics))))
    pairs = []
    for term, names in spec.interactions.items():
        key = f"spec.interactions.{term}"
        k = _position(term, terms.random, "random", key)
        pairs += [(k, _position(name, terms.demographics, "demographics", key)) for name in names]
    return list(dict.fromkeys(pairs))


def _rhos(spec: Spec, nests: Sequence[str]) -> tuple[list[str], np.ndarray]:
    if spec.rho_per_nest and not nests:
        raise InputError("there are no nests. Give `spec.nests`.", key="spec.rho_per_nest")
    if spec.rho_per_nest:
        return [f"rho.{nest}" for nest in nests], np.eye(len(nests))
    names = ["rho"] if nests else []
    return names, np.ones((len(names), len(nests)))


def _position(name: str, terms: Sequence[str], formula: str, key: str) -> int:
    spellings = [_compact(term) for term in terms]
    wanted = "const" if name == "1" else _compact(name)
    if wanted not in spellings:
        cause = f"`spec.{formula}` has no term `{name}`. {suggestion(name, terms)}"
        raise InputError(cause, key=key)
    return spellings.index(wanted)


def _compact(name: str) -> str:
    return "".join(name.replace("^", "**").split())
