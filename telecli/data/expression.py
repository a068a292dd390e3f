"""An expression such as `log(income)`: a formula's factor, a variable, or a table's `keep`."""

import ast
import copy
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from telecli.data.interpreter import (
    ARITHMETIC,
    COMPARISONS,
    GROUP_FUNCTIONS,
    SPECIAL_FUNCTIONS,
    BlankAwareInterpreter,
    Functions,
    Interpreter,
    number_functions,
)
from telecli.data.values import FormulaError
from telecli.errors import InputError, listing
from telecli.labels import as_label

MAX_NODES = 300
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
    allows_blanks: bool = False  # its columns may have some, and its values then do

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(node.id for node in _column_nodes(self.tree)))

    @cached_property
    def spans_rows(self) -> bool:
        """Whether a row's value depends on other rows."""
        return bool(calls(self.tree, *GROUP_FUNCTIONS))

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is nothing more."""
        return self.tree.id if isinstance(self.tree, ast.Name) else None

    @property
    def is_test(self) -> bool:
        """Whether it is true or false, as a comparison is."""
        joined = isinstance(getattr(self.tree, "op", None), ast.BitAnd | ast.BitOr)
        return joined or isinstance(self.tree, ast.Compare)

    def renamed(self, spelling: Callable[[str], str]) -> "Expression":
        """With its columns under other names. Its own name stays."""
        tree = copy.deepcopy(self.tree)
        for node in _column_nodes(tree):
            node.id = spelling(node.id)
        return replace(self, tree=tree)

    def evaluate(
        self,
        columns: Any,
        xp: Any = np,
        functions: Functions | None = None,
        *,
        checking: bool = False,
        rows: np.ndarray | None = None,
    ) -> Any:
        """The values. `xp` is NumPy, or `jax.numpy` inside a jitted function."""
        known = {name: function for name, (_, function) in number_functions(xp).items()}
        kind = BlankAwareInterpreter if self.allows_blanks else Interpreter
        with np.errstate(all="ignore"):
            return kind(columns, xp, known | dict(functions or {}), checking, rows).value(self.tree)


def calls(tree: ast.expr, *functions: str) -> list[ast.Call]:
    found = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [call for call in found if getattr(call.func, "id", None) in functions]


def _column_nodes(tree: ast.expr) -> list[ast.Name]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [n for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called]


def column_expression(name: str) -> Expression:
    return Expression(name, ast.Name(name))


def parse_definition(text: str, key: str) -> Expression:
    """A variable's expression, or a table's `keep`. Its name is the text as typed."""
    try:
        expression = parse_expression(with_python_powers(text), groups=True)
    except FormulaError as error:
        raise InputError(str(error), key=key) from None
    if expression.categorical:
        raise InputError("`C()` belongs in the formula that uses the variable.", key=key)
    return replace(expression, name=text.strip(), allows_blanks=True)


def parse_expression(
    text: str, extra_functions: tuple[str, ...] = (), *, groups: bool = False
) -> Expression:
    quoted_names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        name = f"_quoted_{len(quoted_names)}_"
        quoted_names[name] = match[0][1:-1]
        return name

    source = _QUOTED.sub(stand_in, text).replace("\n", " ")
    try:
        tree = ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(
            f"`{text[:80]}` cannot be read. Check its brackets, and write `==` for equality."
        ) from None
    if sum(1 for _ in ast.walk(tree)) > MAX_NODES:
        raise FormulaError(f"`{text[:40]}...` is too long. Build it from several `variables`.")
    categorical = isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C"
    tree, base = _unwrap_categorical(tree) if categorical else (tree, None)
    arity = {name: count for name, (count, _) in number_functions(np).items()}
    _check(tree, arity | SPECIAL_FUNCTIONS | dict.fromkeys(extra_functions, 1), groups)
    for node in _column_nodes(tree):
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


def _check(node: ast.expr, arity: dict[str, int], groups: bool) -> None:
    children: list[ast.expr] = []
    match node:
        case ast.Name() | ast.Constant(value=int() | float() | str()):
            pass
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            children = [node.operand]
        case ast.BinOp() if type(node.op) in ARITHMETIC:
            children = [node.left, node.right]
        case ast.Compare() if all(type(op) in COMPARISONS for op in node.ops):
            children = [node.left, *node.comparators]
            if any(isinstance(getattr(c, "op", None), ast.BitAnd | ast.BitOr) for c in children):
                raise FormulaError(
                    f"`{ast.unparse(node)[:80]}` reads differently in R and in Python. Put each "
                    "comparison in brackets: `(a == 1) | (b == 1)`."
                )
        case ast.Call() if (name := ast.unparse(node.func)) in GROUP_FUNCTIONS:
            _check_group(name, node, groups)
            children = node.args
        case ast.Call() if (name := ast.unparse(node.func).removeprefix("np.")) in arity:
            if node.keywords or len(node.args) != arity[name]:
                raise FormulaError(f"`{name}` takes {arity[name]} unnamed argument(s).")
            if name == "substr" and not all(map(_counts_from_one, node.args[1:])):
                raise FormulaError("`substr(text, start, length)` takes whole numbers from 1.")
            node.func, children = ast.Name(name), node.args
        case _:
            refused = node.func if isinstance(node, ast.Call) else node
            functions = [*(GROUP_FUNCTIONS if groups else ["C"]), *arity]
            raise FormulaError(
                f"`{ast.unparse(refused)[:80]}` is not allowed in a formula. Use column names (in "
                "backticks if they hold dots or spaces), numbers, strings, arithmetic, "
                "comparisons joined by `&` and `|`, and the functions "
                f"{listing(functions, most=30)}."
            )
    for child in children:
        _check(child, arity, groups)


def _check_group(name: str, call: ast.Call, allowed: bool) -> None:
    if not allowed:
        raise FormulaError(
            f"`{name}` runs over a table's rows, so it cannot stand in a formula. Name it under "
            "the table's `variables`, and use that name."
        )
    if call.keywords or len(call.args) < 2 or not all(map(_column_nodes, call.args[1:])):
        raise FormulaError(f"write `{name}(VALUE, KEY, ...)`, with one or more columns as keys.")


def _counts_from_one(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and type(node.value) is int and 1 <= node.value < 10**6
