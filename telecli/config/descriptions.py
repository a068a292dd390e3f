"""Describes each key of a JSON schema by the string below its field.

Pydantic can do so, but reads the source as each class is made, which would slow every command.
"""

import ast
import inspect
import textwrap
from itertools import pairwise
from typing import Any

from pydantic import BaseModel


def describe_keys(schema: dict[str, Any], section: type[BaseModel]) -> None:
    texts: dict[str, str] = {}
    for parent in reversed(section.__mro__):
        if issubclass(parent, BaseModel) and parent is not BaseModel:
            texts |= _texts_below_fields(parent)
    for name, field in section.model_fields.items():
        key = schema["properties"].get(field.alias or name)
        if key is not None and texts.get(name):
            key.setdefault("description", texts[name])


def _texts_below_fields(section: type) -> dict[str, str]:
    """Empty for a field that has none."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(section))).body[0]
    except (OSError, TypeError):  # the class was typed at a prompt, or made by code
        return {}
    assert isinstance(definition, ast.ClassDef)
    texts = {}
    for statement, following in pairwise([*definition.body, None]):
        match statement, following:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                texts[name] = inspect.cleandoc(text)
            case ast.AnnAssign(ast.Name(name)), _:
                texts[name] = ""
    return texts
