"""R-style formulas to terms. formulaic does the algebra of terms; it never evaluates them."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from telecli.data.expression import (
    Expression,
    calls,
    column_expression,
    parse_expression,
    with_python_powers,
)
from telecli.data.lineage import NO_LINEAGE, Lineage
from telecli.data.schema import Column
from telecli.data.values import FormulaError
from telecli.errors import InputError

MAX_CHARACTERS = 10_000
MAX_TERMS = 2_000
_SUM_OF_NAMES = re.compile(r"\s*([01]|[A-Za-z_][\w.]*)(\s*\+\s*[A-Za-z_][\w.]*)*\s*")

Term = tuple[Expression, ...]  # a product of factors; empty for the intercept


@dataclass(frozen=True)
class Formula:
    key: str  # where the config holds it, for messages
    terms: tuple[Term, ...]  # in the order written, the intercept first
    lineage: Lineage = field(default=NO_LINEAGE, compare=False)  # `InputTable.bind` gives it

    @property
    def factors(self) -> tuple[Expression, ...]:
        return tuple({factor.name: factor for term in self.terms for factor in term}.values())

    @property
    def written(self) -> tuple[str, ...]:
        """The columns and variables that the terms name."""
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """All that the terms depend on: what they name, and what that is built on."""
        return self.lineage.with_sources(self.written)

    def uses(self, name: str, factor: Expression | None = None) -> bool:
        """Whether the terms, or one factor, depend on a column under any of its names."""
        written = self.written if factor is None else factor.variables
        return any(self.lineage.is_built_on(variable, name) for variable in written)

    def restates(self, name: str) -> bool:
        """Whether the terms use a column, or the one column that it is computed from."""
        origins = self.lineage.origins([name])
        return self.uses(name) or (len(origins) == 1 and self.uses(origins[0]))

    def renamed(self, spelling: Callable[[str], str]) -> "Formula":
        terms = tuple(tuple(factor.renamed(spelling) for factor in term) for term in self.terms)
        return replace(self, terms=terms)

    def following(self, lineage: Lineage) -> "Formula":
        return replace(self, lineage=lineage)

    def columns(self) -> list[Column]:
        """What to ask of `Inputs.load` for this formula."""
        categories = {name for f in self.factors if f.categorical for name in f.variables}
        cut = [call.args[0] for f in self.factors for call in calls(f.tree, "substr")]
        texts = {node.id for node in cut if isinstance(node, ast.Name)}
        compared = {name for f in self.factors for name in _tested_for_equality(f)}
        return [
            Column(name, "label")
            if name in texts
            else Column(
                name, "category" if name in categories else "variable", may_be_id=name in compared
            )
            for name in self.written
        ]


def _tested_for_equality(factor: Expression) -> list[str]:
    tests = [node for node in ast.walk(factor.tree) if isinstance(node, ast.Compare)]
    equal = [test for test in tests if isinstance(test.ops[0], ast.Eq | ast.NotEq)]
    sides = [side for test in equal for side in (test.left, *test.comparators)]
    return [side.id for side in sides if isinstance(side, ast.Name)]


def parse_formula(
    text: str | None, key: str, *, intercept: bool = True, functions: tuple[str, ...] = ()
) -> Formula:
    """`intercept=False` is for blocks that never have one; `functions` are the model's own."""
    try:
        terms = _terms(text or "0", functions)
    except FormulaError as error:
        raise InputError(str(error), key=key) from None
    return Formula(key, tuple(term for term in terms if term or intercept))


def _terms(text: str, functions: tuple[str, ...]) -> list[Term]:
    if len(text) > MAX_CHARACTERS:
        raise FormulaError(f"a formula may have at most {MAX_CHARACTERS:,} characters.")
    if _SUM_OF_NAMES.fullmatch(text):  # the common case, which spares importing formulaic
        names = dict.fromkeys(name.strip() for name in text.split("+"))
        terms: list[Term] = [(column_expression(n),) for n in names if n not in ("0", "1")]
        return terms if "0" in names else [(), *terms]

    from formulaic import Formula as Algebra
    from formulaic.errors import FormulaicError

    try:
        _check_tokens(text := with_python_powers(text), functions)
        parsed = list(Algebra(text, _ordering="none"))
    except FormulaError:
        raise
    except (
        FormulaicError,
        SyntaxError,
        ValueError,
        TypeError,
        IndexError,
        RecursionError,
    ) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise FormulaError(f"the formula cannot be read: {reason}.") from None
    terms = [tuple(_factor(f, functions) for f in t.factors if f.expr != "1") for t in parsed]
    return sorted(terms, key=bool)


def _factor(factor: Any, functions: tuple[str, ...]) -> Expression:
    text, method = factor.expr, factor.eval_method.value
    if method == "literal":
        raise FormulaError(f"`{text}` is not a term. Put arithmetic inside `I()`.")
    return column_expression(text) if method == "lookup" else parse_expression(text, functions)


@dataclass
class _Bracket:
    """Bounds the number of terms that one level of brackets expands to."""

    finished: int = 0
    product: int = 0  # terms in the product being read
    operand: int = 0  # terms in its last operand
    joiner: str = "+"

    def take(self, size: int, word: str) -> None:
        if self.joiner == "**":
            if self.operand == 1:
                raise FormulaError(
                    "`x**2` is `x` crossed with itself. For a square write `I(x**2)`."
                )
            # formulaic walks through every ordered choice of factors.
            power = int(word) if word.isdigit() and len(word) < 3 else 64
            self.product *= self.operand ** max(power - 1, 0)
        elif self.joiner[0] in "+-":
            self.finished, self.product = self.finished + self.product, size
        else:
            self.product = self.product * size + (self.product + size) * (self.joiner != ":")
        self.operand = size
        if self.finished + self.product > 10 * MAX_TERMS:
            raise FormulaError(f"the formula expands to more than {MAX_TERMS:,} terms. Shorten it.")


def _check_tokens(text: str, functions: tuple[str, ...]) -> None:
    """Refuse code, and expansions too large to carry out, before formulaic tries them."""
    from formulaic.parser.algos.tokenize import tokenize

    brackets = [_Bracket()]
    for token in tokenize(text):
        kind, word = getattr(token.kind, "value", ""), token.token
        if kind == "python":
            parse_expression(word, functions)
        if word == "." or (kind == "operator" and set(word) & set("~|")):
            raise FormulaError(f"`{word}` is not allowed. Give the regressors alone: `1 + age`.")
        if kind == "operator":
            brackets[-1].joiner = word
        elif kind == "context" and word in "([":
            brackets.append(_Bracket())
        elif kind == "context" and len(brackets) > 1:
            closed = brackets.pop()
            brackets[-1].take(closed.finished + closed.product, word)
        else:
            brackets[-1].take(1, word)
