"""How the columns in an expression must be read, judging by what it does with them."""

import ast
import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from telecli.data.comparisons import time_unit
from telecli.data.expression import Expression
from telecli.data.interpreter import GROUP_FUNCTIONS
from telecli.data.numbers import MISSING_MARKS
from telecli.data.schema import Column, Kind
from telecli.data.values import number_shown
from telecli.labels import as_label

# Where uses differ, the earlier kind serves all: digits read as text still have arithmetic.
_PRECEDENCE: tuple[Kind, ...] = ("label", "timestamp", "period", "number", "variable", "category")


def columns_read_by(expression: Expression) -> list[Column]:
    kinds: dict[str, list[Kind]] = {}
    for name, kind in _uses(expression.tree, "variable"):
        kinds.setdefault(name, []).append(kind)
    return [
        Column(name, min(uses, key=_PRECEDENCE.index), may_be_id=True)
        for name, uses in kinds.items()
    ]


def _uses(node: ast.expr, kind: Kind) -> Iterator[tuple[str, Kind]]:
    """`kind` is what the node's own value serves as."""
    parts: list[tuple[ast.expr, Kind]] = []
    match node:
        case ast.Name():
            yield node.id, kind
        case ast.Compare():
            parts = [(side, _compared_as(node)) for side in (node.left, *node.comparators)]
        case ast.Call(func=ast.Name(id="if_else"), args=[test, *branches]):
            parts = [(test, "number"), *((branch, kind) for branch in branches)]
        case ast.Call(func=ast.Name(id="substr"), args=[text, *_]):
            parts = [(text, "label")]
        case ast.Call(func=ast.Name(id="is_missing"), args=[value]):
            parts = [(value, "category")]
        case ast.Call(func=ast.Name(id=name), args=[value, *keys]) if name in GROUP_FUNCTIONS:
            parts = [(value, "number"), *((key, "category") for key in keys)]
        case ast.Call():
            parts = [(argument, "number") for argument in node.args]
        case ast.BinOp():
            parts = [(node.left, "number"), (node.right, "number")]
        case ast.UnaryOp():
            parts = [(node.operand, "number")]
    for part, its_kind in parts:
        yield from _uses(part, its_kind)


def _compared_as(node: ast.Compare) -> Kind:
    constants = [side for side in (node.left, *node.comparators) if isinstance(side, ast.Constant)]
    texts = [constant.value for constant in constants if isinstance(constant.value, str)]
    units = set(map(time_unit, texts))
    if units & {"day", "second"}:
        return "timestamp"
    if units & {"month", "quarter"}:
        return "period"
    for_equality = all(isinstance(op, ast.Eq | ast.NotEq) for op in node.ops)
    return "category" if texts or for_equality else "number"


def _are_numbers(labels: Iterable[str]) -> bool:
    """Such labels, and not their codes, are what a column is read as."""
    known = (label for label in labels if label.lower() not in MISSING_MARKS)
    return not any(math.isnan(number_shown(label)) for label in known)


def with_value_labels(
    expression: Expression, labels: Mapping[str, Mapping[str, str]]
) -> Expression:
    """Lets a labelled column be compared with its codes and with its labels.

    `labels` gives, by column, each code's label. Constants become whichever the column is read as.
    """
    kinds = {column.name: column.kind for column in columns_read_by(expression)}
    tree = copy.deepcopy(expression.tree)
    for node in ast.walk(tree):
        if not isinstance(node, ast.Compare) or len(node.ops) > 1:
            continue
        sides = [node.left, node.comparators[0]]
        column, constant = sides if isinstance(sides[0], ast.Name) else reversed(sides)
        if not (isinstance(column, ast.Name) and column.id in labels):
            continue
        try:
            given = as_label(ast.literal_eval(constant))
        except (ValueError, TypeError):
            continue
        by_code = labels[column.id]
        if kinds[column.id] == "number":
            codes = {label: code for code, label in by_code.items()}
            shown = given if _are_numbers(codes) else codes.get(given, given)
        else:
            shown = given if given in by_code.values() else by_code.get(given, given)
        if shown != given:
            sides[sides.index(constant)] = ast.Constant(shown)
            node.left, node.comparators = sides[0], sides[1:]
    return replace(expression, tree=tree)
