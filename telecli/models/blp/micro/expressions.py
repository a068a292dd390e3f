"""Expressions over a respondent and their choices, such as `agent.income * first.prices`."""

import ast
import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from telecli.data.expression import (
    Expression,
    FormulaError,
    parse_expression,
    with_python_powers,
)
from telecli.data.values import is_text
from telecli.errors import InputError, suggestion
from telecli.labels import as_label, sorted_labels

AGENT, FIRST, SECOND = "agent", "first", "second"
INSIDE = "inside"
_QUOTED_OR_REFERENCE = re.compile(
    r"""'[^']*'|"[^"]*"|`[^`]*`|\b(?P<subject>agent|first|second)\.(?P<column>`[^`]*`|\w[\w.]*)"""
)
_TRUTH_VALUES = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def parse(text: str, key: str) -> Expression:
    """Its variables are named SUBJECT.COLUMN."""

    def as_one_name(match: re.Match[str]) -> str:
        return (
            f"`{match['subject']}.{match['column'].strip('`')}`" if match["subject"] else match[0]
        )

    try:
        expression = parse_expression(
            _QUOTED_OR_REFERENCE.sub(as_one_name, with_python_powers(text))
        )
    except FormulaError as error:
        raise InputError(str(error), key=key) from None
    if expression.categorical:
        raise InputError("a moment is one number. Compare with one level instead.", key=key)
    for name in expression.variables:
        if subject_of(name) not in (AGENT, FIRST, SECOND) or not column_of(name):
            cause = f"say whose `{name}` it is: `agent.{name}`, `first.{name}` or `second.{name}`."
            raise InputError(cause, key=key)
    return expression


def subject_of(name: str) -> str:
    return name.partition(".")[0]


def column_of(name: str) -> str:
    return name.partition(".")[2]


@dataclass(frozen=True)
class Numeric:
    """An expression with no text in it. Two that read alike share a compiled kernel."""

    source: str
    expression: Expression = field(compare=False)
    key: str = field(compare=False)

    def on(self, columns: Mapping[str, Any], xp: Any) -> Any:
        return xp.asarray(self.expression.evaluate(columns, xp))


@dataclass
class Variables:
    """The columns that a survey's expressions read. Labels become codes, for the kernel."""

    products: pd.DataFrame
    agents: pd.DataFrame | None
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # a value per row of its table
    codes: set[str] = field(default_factory=set)  # the columns that stand for labels

    def bind(self, text: str, key: str) -> Numeric:
        try:
            tree = self._without_text(parse(text, key).tree)
        except FormulaError as error:
            raise InputError(str(error), key=key) from None
        return Numeric(ast.dump(tree), Expression(text, tree), key)

    def _without_text(self, node: Any) -> Any:
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            if any(is_text(self._values_by_row(side)) for side in sides):
                return self._on_codes(node.ops, sides)
        if isinstance(node, ast.Name | ast.Constant):
            if is_text(values := self._values_by_row(node)):
                raise FormulaError(
                    f"`{ast.unparse(node)}` is text, which has no arithmetic. Compare it, as in "
                    "`first.firm_ids == '1'`."
                )
            if isinstance(node, ast.Name):
                self.columns[node.id] = values
            return node
        node = copy.copy(node)
        for name in ("operand", "left", "right"):
            if hasattr(node, name):
                setattr(node, name, self._without_text(getattr(node, name)))
        for name in ("args", "comparators"):
            if hasattr(node, name):
                setattr(node, name, [self._without_text(child) for child in getattr(node, name)])
        return node

    def _values_by_row(self, node: ast.expr) -> Any:
        """A part that is about one subject, on that subject's table; None if it is about more."""
        part = Expression("", node)
        if len(set(map(subject_of, part.variables))) > 1:
            return None
        return part.evaluate({name: self._column(name) for name in part.variables})

    def _column(self, name: str) -> Any:
        if subject_of(name) == AGENT:
            assert self.agents is not None
            return self.agents[column_of(name)]
        if column_of(name) == INSIDE:
            return np.ones(len(self.products))
        return self.products[column_of(name)]

    def _on_codes(self, operators: list[ast.cmpop], sides: list[ast.expr]) -> ast.expr:
        """The outside good's code will be NaN, of which `==`, `<` and `>` are all false."""
        values = [self._values_by_row(side) for side in sides]
        if len(sides) > 2 or any(side is None for side in values):
            raise FormulaError("compare labels two at a time, each from one column or a string.")
        labels = _as_comparable_labels(*values)
        ranks = pd.Index(sorted_labels(np.concatenate(labels)))
        left, right = (
            self._coded(side, ranks.get_indexer(own).astype(float))
            for side, own in zip(sides, labels, strict=True)
        )
        if isinstance(operators[0], ast.NotEq):
            below, above = (ast.Compare(left, [op], [right]) for op in (ast.Lt(), ast.Gt()))
            return ast.BinOp(below, ast.BitOr(), above)
        return ast.Compare(left, operators, [right])

    def _coded(self, side: ast.expr, codes: np.ndarray) -> ast.expr:
        if not (variables := Expression("", side).variables):
            return ast.Constant(float(codes[0]))
        name = f"{subject_of(variables[0])}.code {len(self.codes)}"
        self.columns[name] = codes
        self.codes.add(name)
        return ast.Name(name)


def _as_comparable_labels(left: Any, right: Any) -> list[np.ndarray]:
    """Both sides as arrays of labels. A constant must be one that its column shows."""
    labels = [np.array([*map(as_label, np.atleast_1d(side))], object) for side in (left, right)]
    for constant, column, shown in ((left, right, labels[1]), (right, left, labels[0])):
        if np.ndim(constant) or not np.ndim(column):
            continue
        label = as_label(constant)
        if not is_text(column):  # yes/no columns hold 1 and 0
            label = _TRUTH_VALUES.get(label.lower(), label)
        if label not in (known := set(shown)):
            raise FormulaError(f"no row has `{label}`. {suggestion(label, sorted(known)[:5000])}")
        pair = [np.array([label], object), shown]
        return pair if constant is left else pair[::-1]
    return labels
