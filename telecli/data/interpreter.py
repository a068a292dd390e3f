"""Computes a checked expression from columns. Nothing is ever run as Python."""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from telecli.data.comparisons import compare, unmatched
from telecli.data.values import (
    LARGEST_EXACT,
    FormulaError,
    as_numbers,
    as_text,
    by_label,
    factorized,
    is_blank,
    is_text,
)
from telecli.messages import warn

Functions = Mapping[str, Callable[..., Any]]
GROUP_FUNCTIONS = ("group_sum", "group_mean")  # of a value and one or more keys
SPECIAL_FUNCTIONS = {"if_else": 3, "substr": 3, "is_missing": 1}  # name: its arguments


# Order is judged on real parts, so that complex-step derivatives pass through every function.
def number_functions(xp: Any) -> dict[str, tuple[int, Callable[..., Any]]]:
    """Name: its number of arguments, and the function."""
    return {
        "I": (1, lambda x: x),
        "log": (1, xp.log),
        "log2": (1, xp.log2),
        "log10": (1, xp.log10),
        "log1p": (1, xp.log1p),
        "exp": (1, xp.exp),
        "sqrt": (1, xp.sqrt),
        "abs": (1, lambda x: xp.where(xp.real(x) < 0, -x, x)),
        "floor": (1, lambda x: xp.floor(xp.real(x))),
        "minimum": (2, lambda x, y: xp.where(xp.real(x) < xp.real(y), x, y)),
        "maximum": (2, lambda x, y: xp.where(xp.real(x) > xp.real(y), x, y)),
    }


ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.BitAnd: lambda x, y: 1.0 * ((x != 0) & (y != 0)),
    ast.BitOr: lambda x, y: 1.0 * ((x != 0) | (y != 0)),
}
COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@dataclass(frozen=True)
class Interpreter:
    """For data with no blanks. `xp` is NumPy, or `jax.numpy` inside a jitted function."""

    columns: Any
    xp: Any
    functions: Functions
    checking: bool = False  # also look for comparisons that can never hold
    rows: np.ndarray | None = None  # the cells that groups run over; by default all

    def value(self, node: Any) -> Any:
        match node:
            case ast.Name():
                return _column(self.columns[node.id])
            case ast.Constant(value=str()):
                return node.value
            case ast.Constant(value=int() | float() as number):
                # A float, because 9**9**9 in whole numbers would run for ever.
                return np.float64(min(number, 1e308))
            case ast.UnaryOp():
                sign = -1.0 if isinstance(node.op, ast.USub) else 1.0
                return self.arithmetic(ast.Mult(), self.number(node.operand), sign)
            case ast.BinOp():
                return self.arithmetic(node.op, self.number(node.left), self.number(node.right))
            case ast.Compare():
                return self._chain(node)
            case _:
                return self._call(node.func.id, node.args)

    def number(self, node: ast.expr) -> Any:
        if not is_text(values := self.value(node)):
            return values
        if (numbers := as_numbers(values)) is None:
            raise FormulaError(
                f"`{ast.unparse(node)}` holds text, which has no arithmetic. Compare it with a "
                "string or use `C()`; for the codes behind value labels give the table "
                "`value_labels: {COLUMN: false}`."
            )
        return numbers

    def arithmetic(self, op: ast.operator, left: Any, right: Any) -> Any:
        return ARITHMETIC[type(op)](left, right)

    def comparison(self, op: ast.cmpop, left: Any, right: Any) -> Any:
        return 1.0 * compare(COMPARISONS[type(op)], left, right, self.xp)

    def function(self, name: str, arguments: list[Any]) -> Any:
        return self.functions[name](*arguments)

    def choice(self, test: Any, if_true: Any, if_false: Any) -> Any:
        if is_text(if_true) or is_text(if_false):
            return np.where(np.real(test) != 0, as_text(if_true), as_text(if_false))
        return self.xp.where(self.xp.real(test) != 0, if_true, if_false)

    def _chain(self, node: ast.Compare) -> Any:
        """`a < b < c` is `(a < b) & (b < c)`."""
        tests = []
        sides = [self._side(side) for side in (node.left, *node.comparators)]
        for op, (left, right) in zip(node.ops, pairwise(sides), strict=True):
            for_equality = isinstance(op, ast.Eq | ast.NotEq)
            if self.checking and for_equality and (cause := unmatched(left, right)):
                warn(f"In `{ast.unparse(node)}`, {cause}")
            tests.append(self.comparison(op, left, right))
        return reduce(lambda left, right: self.arithmetic(ast.BitAnd(), left, right), tests)

    def _side(self, node: ast.expr) -> Any:
        """A long id keeps all its digits."""
        match node:
            case ast.Constant(value=int() as number) if LARGEST_EXACT < number < 10**100:
                return str(number)
        return self.value(node)

    def _call(self, name: str, arguments: list[ast.expr]) -> Any:
        first, *rest = arguments
        if name == "if_else":
            return self.choice(self.number(first), *map(self.value, rest))
        if name == "is_missing":
            return 1.0 * is_blank(self.value(first))
        if name == "substr":
            start, length = (int(self.number(argument)) for argument in rest)
            return by_label(self.value(first), lambda text: text[start - 1 :][:length], object)
        if name in GROUP_FUNCTIONS:
            keys = [self.value(key) for key in rest]
            total, count = _group_totals(self.number(first), keys, self.rows)
            return total if name == "group_sum" else total / count
        return self.function(name, [self.number(argument) for argument in arguments])


class BlankAwareInterpreter(Interpreter):
    """For a table as it was read: whatever depends on a blank is blank.

    An undefined result, as of the log of -1, is minus infinity, and so is whatever depends on it.
    It is then refused, and not dropped.
    """

    def arithmetic(self, op: ast.operator, left: Any, right: Any) -> Any:
        result = super().arithmetic(op, left, right)
        if not isinstance(op, ast.BitAnd | ast.BitOr):
            return _with_blanks(result, left, right)
        # One known side can settle it: false & anything is false, and true | anything is true.
        if isinstance(op, ast.BitAnd):
            settled = (left == 0) | (right == 0)
        else:
            settled = _is_true(left) | _is_true(right)
        return np.where(settled, result, _with_blanks(result, left, right))

    def comparison(self, op: ast.cmpop, left: Any, right: Any) -> Any:
        columns = [side for side in (left, right) if not isinstance(side, str)]
        asks_for_blanks = any(isinstance(side, str) and not side for side in (left, right))
        result = super().comparison(op, left, right)
        return result if asks_for_blanks else _with_blanks(result, *columns)

    def function(self, name: str, arguments: list[Any]) -> Any:
        return _with_blanks(super().function(name, arguments), *arguments)

    def choice(self, test: Any, if_true: Any, if_false: Any) -> Any:
        result = super().choice(test, if_true, if_false)
        if is_text(result):
            return np.where(is_blank(test) | is_undefined(test), "", result)
        return np.where(is_blank(test) | is_undefined(test), test, result)


def is_undefined(values: Any) -> Any:
    return np.False_ if is_text(values) else np.real(values) == -np.inf


def _is_true(values: Any) -> Any:
    return (abs(values) > 0) & ~is_undefined(values)


def _with_blanks(result: Any, *arguments: Any) -> np.ndarray:
    blank: Any = False
    undefined = np.isnan(result)
    for argument in arguments:
        blank, undefined = blank | is_blank(argument), undefined | is_undefined(argument)
    return np.where(blank, np.nan, np.where(undefined, -np.inf, result))


def _column(values: Any) -> Any:
    values = values.to_numpy() if hasattr(values, "to_numpy") else values
    if getattr(values, "dtype", np.dtype(float)).kind == "M":
        return np.where(np.isnat(values), "", np.datetime_as_string(values, "s")).astype(object)
    is_float = getattr(values, "dtype", None) == np.float64
    return values if is_float or is_text(values) else values * 1.0


def _group_totals(
    values: Any, keys: list[Any], rows: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the sum and the count over the cells with the same keys."""
    values, counted, *keys = np.broadcast_arrays(values, True if rows is None else rows, *keys)
    group = np.zeros(values.size, np.int64)
    for key in keys:
        codes, labels = factorized(key)
        group = pd.factorize(group * len(labels) + codes.ravel())[0]
    terms = np.where(counted, values, 0.0).ravel()
    total: np.ndarray = np.bincount(group, terms.real)
    if np.iscomplexobj(terms):
        total = total + 1j * np.bincount(group, terms.imag)
    count = np.bincount(group, counted.ravel())
    group = group.reshape(values.shape)
    no_group = reduce(np.logical_or, map(is_blank, keys))
    return np.where(no_group, np.nan, total[group]), count[group]
