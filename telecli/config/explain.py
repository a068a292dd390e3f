"""Pydantic's errors as faults: one per key, in the config's own words, with the nearest name."""

from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from telecli.errors import Fault, suggestion


def faults_of(error: ValidationError, schema: type[BaseModel], raw: dict) -> list[Fault]:
    messages: dict[str, list[str]] = {}
    for detail in error.errors(include_url=False):
        key = _key_of(detail["loc"], raw, missing=detail["type"] == "missing")
        messages.setdefault(key, []).append(_message(detail, schema))
    # Each branch of a union complains; the one that got furthest is the one that was meant.
    deepest = [k for k in messages if not any(other.startswith(k + ".") for other in messages)]
    return [Fault(" Or: ".join(dict.fromkeys(messages[key])), key=key) for key in deepest]


def _key_of(location: tuple, raw: Any, *, missing: bool) -> str:
    """The dotted key, without the branch names that pydantic adds to a location."""
    parts = []
    for position, part in enumerate(location, start=1):
        in_mapping = isinstance(raw, dict) and part in raw
        if in_mapping or (isinstance(raw, list) and isinstance(part, int) and part < len(raw)):
            parts.append(str(part))
            raw = raw[part]
        elif missing and position == len(location):
            parts.append(str(part))
    return ".".join(parts)


def _message(detail: Any, schema: type[BaseModel]) -> str:
    kind, given = detail["type"], detail["input"]
    if kind == "extra_forbidden":
        known = _keys_at(schema, detail["loc"][:-1])
        return f"unknown key. {suggestion(str(detail['loc'][-1]), known)}"
    if kind == "missing":
        return "this key is required. Add it."
    if kind == "value_error":
        return str(detail["ctx"]["error"]).rstrip(".") + "."
    if kind in ("model_type", "dict_type"):
        expected = "should be a block of `key: value` pairs"
    else:
        expected = detail["msg"].removeprefix("Input ").split(", unable to parse")[0]
    shown = "blank" if given is None else f"`{str(given)[:60]}`"
    return f"the value is {shown}, but {expected[0].lower()}{expected[1:]}."


def _keys_at(schema: type[BaseModel], location: tuple) -> list[str]:
    sections = [schema]
    for part in location:
        fields = [f for section in sections for k, f in _fields(section).items() if k == part]
        sections = [inner for f in fields for inner in _sections_in(f.annotation)] or sections
    return [key for section in sections for key in _fields(section)]


def _fields(section: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field for name, field in section.model_fields.items()}


def _sections_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in get_args(annotation) for section in _sections_in(argument)]
