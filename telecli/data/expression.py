"""One factor of a formula, such as `log(income)`. It is interpreted here and never run as code."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from telecli.errors import listing
from telecli.labels import as_label

MAX_NODES = 300
Functions = Mapping[str, Callable[..., Any]]


class FormulaError(ValueError):
    """What is wrong with a formula; the caller adds the config key."""


# Order is judged on real parts, so that complex-step derivatives pass through every function.
def _functions(xp: Any) -> dict[str, tuple[int, Callable[..., Any]]]:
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


_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.BitAnd: lambda x, y: 1.0 * ((x != 0) & (y != 0)),
    ast.BitOr: lambda x, y: 1.0 * ((x != 0) | (y != 0)),
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_QUOTED = re.compile(r"""('[^']*'|"[^"]*"|`[^`]*`)""")


def without_spaces(text: str) -> str:
    pieces = _QUOTED.split(text)
    return "".join(p if n % 2 else "".join(p.split()) for n, p in enumerate(pieces))


def with_python_powers(text: str) -> str:
    """R's `^`. It must go before any parser sees it as XOR and drops the brackets around it."""
    pieces = _QUOTED.split(text)
    return "".join(p if n % 2 else p.replace("^", "**") for n, p in enumerate(pieces))


@dataclass(frozen=True)
class Expression:
    name: str
    tree: ast.expr
    categorical: bool = False  # written as C(...)
    base: str | None = None  # the level that C(x, base=...) leaves out

    @cached_property
    def variables(self) -> tuple[str, ...]:
        called = {id(n.func) for n in ast.walk(self.tree) if isinstance(n, ast.Call)}
        names = (n for n in ast.walk(self.tree) if isinstance(n, ast.Name) and id(n) not in called)
        return tuple(dict.fromkeys(node.id for node in names))

    def evaluate(self, columns: Any, xp: Any = np, functions: Functions | None = None) -> Any:
        """The factor's values. `xp` is NumPy, or `jax.numpy` inside a jitted function."""
        known = {name: function for name, (_, function) in _functions(xp).items()}
        with np.errstate(all="ignore"):
            return _Interpreter(columns, xp, known | dict(functions or {})).value(self.tree)


def column_expression(name: str) -> Expression:
    return Expression(name, ast.Name(name))


def parse_expression(text: str, extra_functions: tuple[str, ...] = ()) -> Expression:
    quoted_names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        quoted_names[name := f"_quoted_{len(quoted_names)}_"] = match[0][1:-1]
        return name

    source = _QUOTED.sub(stand_in, text)
    try:
        tree = ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(f"`{text[:80]}` cannot be read. Check its brackets.") from None
    if sum(1 for _ in ast.walk(tree)) > MAX_NODES:
        raise FormulaError(f"`{text[:40]}...` is too long. Compute it as a column of the table.")
    categorical = isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C"
    tree, base = _unwrap_categorical(tree) if categorical else (tree, None)
    arity = {name: count for name, (count, _) in _functions(np).items()}
    _check(tree, arity | dict.fromkeys(extra_functions, 1))
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted_names.get(node.id, node.id)
    return Expression(without_spaces(text), tree, categorical, base)


def _unwrap_categorical(call: Any) -> tuple[ast.expr, str | None]:
    bases = [k.value for k in call.keywords if k.arg == "base"]
    constant = [as_label(base.value) for base in bases if isinstance(base, ast.Constant)]
    if len(call.args) != 1 or len(constant) != len(call.keywords):
        raise FormulaError(
            f"`{ast.unparse(call)}` is not allowed. Write `C(x)` or `C(x, base='a')`."
        )
    return call.args[0], constant[0] if constant else None


def _check(node: ast.expr, arity: dict[str, int]) -> None:
    children: list[ast.expr] = []
    match node:
        case ast.Name() | ast.Constant(value=int() | float() | str()):
            pass
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            children = [node.operand]
        case ast.BinOp() if type(node.op) in _ARITHMETIC:
            children = [node.left, node.right]
        case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
            children = [node.left, *node.comparators]
            if any(isinstance(getattr(c, "op", None), ast.BitAnd | ast.BitOr) for c in children):
                raise FormulaError(
                    f"`{ast.unparse(node)[:80]}` reads differently in R and in Python. Put each "
                    "comparison in brackets: `(a == 1) | (b == 1)`."
                )
        case ast.Call() if (name := ast.unparse(node.func).removeprefix("np.")) in arity:
            if node.keywords or len(node.args) != arity[name]:
                raise FormulaError(f"`{name}` takes {arity[name]} unnamed argument(s).")
            node.func, children = ast.Name(name), node.args
        case _:
            refused = node.func if isinstance(node, ast.Call) else node
            raise FormulaError(
                f"`{ast.unparse(refused)[:80]}` is not allowed in a formula. Use column names (in "
                "backticks if they hold dots or spaces), numbers, strings, arithmetic, "
                f"comparisons and the functions {listing(['C', *arity], most=30)}."
            )
    for child in children:
        _check(child, arity)


def is_text(values: Any) -> bool:
    return isinstance(values, str) or getattr(values, "dtype", np.dtype(float)).kind in "OUT"


@dataclass(frozen=True)
class _Interpreter:
    columns: Any
    xp: Any
    functions: Functions

    def value(self, node: Any) -> Any:
        match node:
            case ast.Name():
                values = self.columns[node.id]
                values = values.to_numpy() if hasattr(values, "to_numpy") else values
                return values if is_text(values) else values * 1.0
            case ast.Constant(value=str()):
                return node.value
            case ast.Constant(value=int() | float() as number):
                # A float, because 9**9**9 in whole numbers would run for ever.
                return np.float64(min(number, 1e308))
            case ast.UnaryOp():
                return self.number(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
            case ast.BinOp():
                return _ARITHMETIC[type(node.op)](self.number(node.left), self.number(node.right))
            case ast.Compare():
                sides = [self.value(side) for side in (node.left, *node.comparators)]
                tests = map(self.compare, node.ops, sides, sides[1:])
                return 1.0 * reduce(operator.and_, tests)
            case _:
                return self.functions[node.func.id](*map(self.number, node.args))

    def number(self, node: ast.expr) -> Any:
        if is_text(values := self.value(node)):
            raise FormulaError(
                f"`{ast.unparse(node)}` holds text, which has no arithmetic. Compare it with a "
                "string or use `C()`; for Stata's codes give the table `value_labels: false`."
            )
        return values

    def compare(self, op: ast.cmpop, left: Any, right: Any) -> Any:
        if is_text(left) != is_text(right):
            raise FormulaError("text is compared with a number. Yes/no columns hold 1 and 0.")
        if not is_text(left):
            left, right = self.xp.real(left), self.xp.real(right)
        return _COMPARISONS[type(op)](left, right)
