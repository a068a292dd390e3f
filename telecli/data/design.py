"""A formula bound to data: named columns that can be computed again on changed data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from telecli.data.expression import Expression
from telecli.data.formula import MAX_TERMS, Formula
from telecli.data.inputs import Inputs
from telecli.data.interpreter import Functions
from telecli.data.values import TRUTH_VALUES, FormulaError, as_text, factorized, is_text
from telecli.errors import InputError, listing, suggestion
from telecli.labels import as_label, sorted_labels
from telecli.resources import require_memory

Part = tuple[str, str | None]  # a factor's name, and its level if it is a dummy
COMPLEX_STEP = 1e-100


@dataclass(frozen=True)
class Design:
    """`data` below is a DataFrame, or a dict of arrays that broadcast against each other."""

    formula: Formula
    names: tuple[str, ...]  # `const`, `age`, `age:income`, `C(region)[T.north]`
    parts: tuple[tuple[Part, ...], ...]  # what each column multiplies
    levels: dict[str, list[str]]  # of each categorical factor
    functions: Functions = field(default_factory=dict)

    def matrix(self, data: Any, xp: Any = np, shape: tuple[int, ...] | None = None) -> Any:
        """The regressors, on a new last axis. Give `shape` when `data` is not a DataFrame."""
        shape = (len(data),) if shape is None else shape
        columns = list(self._columns(data, xp, shape))
        return xp.stack(columns, axis=-1) if columns else xp.zeros((*shape, 0))

    def terms_first(self, data: Any, shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
        """The regressors on a new first axis, written in place, so a large table is not copied."""
        terms: np.ndarray = np.empty((len(self.names), *shape), dtype)
        for term, column in zip(terms, self._columns(data, np, ()), strict=True):
            term[...] = column
        return terms

    def _columns(self, data: Any, xp: Any, shape: tuple[int, ...]) -> Iterator[Any]:
        """With an empty `shape`, a term that is one factor is that factor's own array."""
        needed = {name for parts in self.parts for name, _ in parts}
        factors = (factor for factor in self.factors if factor.name in needed)
        values = {f.name: _evaluate(self.formula, f, data, xp, self.functions) for f in factors}
        codes = {name: self._codes(name, values[name]) for name in self.levels if name in needed}
        for parts in self.parts:
            column = xp.ones(shape) if shape or not parts else None
            for name, level in parts:
                factor = (
                    values[name] if level is None else codes[name] == self.levels[name].index(level)
                )
                column = factor if column is None else column * factor
            yield column

    def following(self, data: Any, moved: Mapping[str, Any]) -> dict[str, Any]:
        """What `matrix` needs of the data, with some columns moved and all built on them too."""
        needed = {name: data[name] for name in self.formula.variables}
        return needed | self.formula.lineage.following(needed, moved)

    def derivative(self, data: Any, variable: str, shape: tuple[int, ...] | None = None) -> Any:
        """d matrix / d variable, exact to rounding (complex step). Dummies count as constant."""
        shape = (len(data),) if shape is None else shape
        for name in self.spanning_rows(variable):
            raise InputError(
                f"`{name}` depends on the `{variable}` of other rows, so the model has no slope by "
                f"a row's own `{variable}`. Remove the term.",
                key=self.formula.key,
            )
        moved = {}
        if self.formula.uses(variable):
            moved[variable] = np.asarray(data[variable]) + 1j * COMPLEX_STEP
        return np.imag(self.matrix(self.following(data, moved), shape=shape)) / COMPLEX_STEP

    def positions(self, term: str) -> list[int]:
        """The columns that a name means: one column, or all the dummies of a term."""
        wanted = "".join(term.split())
        if exact := [k for k, name in enumerate(self.names) if "".join(name.split()) == wanted]:
            return exact
        terms = ["".join(":".join(name for name, _ in parts).split()) for parts in self.parts]
        return [k for k, name in enumerate(terms) if name == wanted]

    def labels(self, data: Any) -> dict[str, np.ndarray]:
        """The level in every cell, for each factor that is categorical here or in the fit."""
        values = {
            f.name: _evaluate(self.formula, f, data, np, self.functions) for f in self.factors
        }
        return {n: as_text(v) for n, v in values.items() if n in self.levels or is_text(v)}

    def spanning_rows(self, variable: str) -> list[str]:
        """The names in the terms that depend on a variable in other rows than their own."""
        lineage = self.formula.lineage
        return [name for name in self.formula.written if lineage.spans_rows(name, variable)]

    def uses(self, variable: str) -> np.ndarray:
        """Which columns depend on a variable."""
        factors = {factor.name for factor in self.factors if self.formula.uses(variable, factor)}
        return np.array([any(name in factors for name, _ in parts) for parts in self.parts], bool)

    def lone_names(self) -> list[str]:
        """The columns that can move while all other terms stay put: not `x` beside `I(x**2)`."""
        terms = [tuple(name for name, _ in parts) for parts in self.parts]
        tied = np.zeros(len(terms), bool)
        for users in map(self.uses, self.formula.variables):
            if len({terms[k] for k in np.flatnonzero(users)}) > 1:
                tied |= users
        return [self.names[k] for k in np.flatnonzero(~tied)]

    @property
    def factors(self) -> tuple[Expression, ...]:
        return self.formula.factors

    def _codes(self, name: str, values: Any) -> np.ndarray:
        codes, labels = factorized(values)
        if unseen := sorted(set(labels) - set(self.levels[name])):
            raise InputError(
                f"`{name}` takes {listing(unseen)}, which the estimation data never do, so no "
                "coefficient applies. Use a level that occurs in the data.",
                key=self.formula.key,
            )
        return np.array([self.levels[name].index(label) for label in labels], int)[codes]


def build_design(
    formula: Formula,
    data: Any,
    functions: Functions | None = None,
    *,
    constant_elsewhere: bool = False,
) -> Design:
    """Fix the columns by R's rules: a dummy is left out wherever lower terms already span it.

    `constant_elsewhere` codes dummies as if there were an intercept, for blocks in which a
    constant would cancel or is absorbed. `functions` must be module-level, to reach workers.
    """
    functions = dict(functions or {})
    levels, rows = {}, 1
    for factor in formula.factors:
        values = _evaluate(formula, factor, data, np, functions, checking=True)
        rows = max(rows, np.size(values))
        if factor.categorical or is_text(values):
            levels[factor.name] = _levels(factor, values, formula.key)
    present = {frozenset(f.name for f in term) for term in formula.terms}
    spanned = {*present, *[frozenset[str]()] * constant_elsewhere}
    names: list[str] = []
    parts: list[tuple[Part, ...]] = []
    for term in formula.terms:
        options: list[Sequence[tuple[str, Part]]] = []
        for name in (factor.name for factor in term):
            margin = frozenset(f.name for f in term) - {name}
            if name not in levels:
                options.append([(name, (name, None))])
            elif margin in spanned:
                options.append([(f"{name}[T.{v}]", (name, v)) for v in levels[name][1:]])
            else:
                options.append([(f"{name}[{v}]", (name, v)) for v in levels[name]])
                spanned.add(margin)
        if len(names) + np.prod([float(len(option)) for option in options]) > MAX_TERMS:
            raise InputError(
                f"the formula has more than {MAX_TERMS:,} columns on these data. Check that no id "
                "or text column is used as a regressor by mistake.",
                key=formula.key,
            )
        for combination in product(*options):
            names.append(":".join(label for label, _ in combination) or "const")
            parts.append(tuple(part for _, part in combination))
    if names.count("const") > 1:
        cause = "a column called `const` clashes with the intercept. Drop it, or start with `0 +`."
        raise InputError(cause, key=formula.key)
    require_memory(16.0 * rows * len(names), "the regressors", formula.key)
    return Design(formula, tuple(names), tuple(parts), levels, functions)


def require_finite(
    inputs: Inputs, table: str, rows: Any, design: Design, matrix: np.ndarray
) -> None:
    """Record the rows in which a term is undefined. `rows` numbers all axes but the last."""
    for name, column in zip(design.names, np.moveaxis(matrix, -1, 0), strict=True):
        inputs.reject(
            table,
            np.asarray(rows)[~np.isfinite(column)],
            f"the term `{name}` of `{design.formula.key}` is infinite or undefined here, as with "
            "the log of 0 or a division by 0. Change the term, or correct the values.",
        )


def _evaluate(
    formula: Formula,
    factor: Expression,
    data: Any,
    xp: Any,
    functions: Functions,
    checking: bool = False,
) -> Any:
    try:
        return factor.evaluate(data, xp, functions, checking=checking)
    except FormulaError as error:
        raise InputError(f"in `{factor.name}`, {error}", key=formula.key) from None


def _levels(factor: Expression, values: Any, key: str) -> list[str]:
    levels = sorted_labels(factorized(values)[1])
    if len(levels) < 2:
        raise InputError(f"`{factor.name}` has one level only. Remove the term.", key=key)
    if factor.base is None:
        return levels
    base = factor.base
    if levels == ["0", "1"]:  # a column of yes and no is read as numbers
        base = as_label(TRUTH_VALUES.get(base.lower(), base))
    if base not in levels:
        hint = suggestion(base, levels)
        raise InputError(f"`{factor.name}` has no level `{factor.base}`. {hint}", key=key)
    return [base, *(level for level in levels if level != base)]
