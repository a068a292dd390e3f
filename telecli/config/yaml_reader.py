"""YAML as people mean it: `no` and `2002-10` are text, `1e-8` is a number, no tag runs code."""

import re
import unicodedata
from typing import Any, Self

import yaml

from telecli.errors import InputError
from telecli.labels import is_number

MAX_BYTES = 1_000_000
MAX_DEPTH = 30
MAX_VALUES = 100_000

Lines = dict[str, int]  # dotted key: its line in the file
_WHOLE = re.compile(r"[-+]?(0|[1-9]\d{0,30})|[1-9]\d{0,2}(_\d{3}){1,9}")
_LEADING_ZERO = re.compile(r"[-+]?0\d+")
_PLAIN_TAG = "tag:yaml.org,2002:"


class Decimal(float):
    """A number that remembers its spelling, because the label `1.10` is not the label `1.1`."""

    as_typed: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.as_typed = text
        return number


def decode(raw: bytes, name: str) -> str:
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"a config may have at most {MAX_BYTES:,} bytes. Tables belong under `data`.",
            place=name,
        )
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            "the text is not UTF-8. Save the config as UTF-8.", place=f"{name}, line {line}"
        ) from None
    # Text pasted from a page brings no-break spaces; accents must compare as they do in tables.
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def parse(text: str, name: str) -> tuple[Any, Lines]:
    """Plain dicts, lists and scalars, and the line of every key."""
    try:
        _check_depth(text, name)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise _syntax_error(error, text, name) from None
    builder = _Builder(name)
    return (builder.build(root, ()) if root else None), builder.lines


def _check_depth(text: str, name: str) -> None:
    # The composer recurses, so depth is measured on the flat stream of events first.
    depth = 0
    event: Any
    for event in yaml.parse(text, Loader=yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise InputError(
                f"the config nests more than {MAX_DEPTH} levels deep. Check its brackets.",
                place=f"{name}, line {event.start_mark.line + 1}",
            )


def _syntax_error(error: yaml.YAMLError, text: str, name: str) -> InputError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return InputError("the file holds control characters. Is it a YAML config?", place=name)
    problem = str(getattr(error, "problem", ""))
    line = "".join(text.splitlines()[mark.line : mark.line + 1])
    if "\t" in line:
        cause = "this line holds a tab, which YAML does not allow. Use spaces."
    elif "escape" in problem or ("\\" in line and "hexadecimal" in problem):
        cause = "a backslash inside double quotes is an escape. Use single quotes or `/`."
    else:
        opened = getattr(error, "context_mark", None)
        since = f" (in what begins on line {opened.line + 1})" if opened else ""
        cause = f"this is not valid YAML: {problem}{since}. Check indentation, colons and brackets."
    return InputError(cause, place=f"{name}, line {mark.line + 1}, column {mark.column + 1}")


class _Builder:
    def __init__(self, name: str) -> None:
        self.name, self.count = name, 0
        self.lines: Lines = {}

    def refuse(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(cause, place=f"{self.name}, line {node.start_mark.line + 1}")

    def build(self, node: yaml.Node, path: tuple[str, ...], merges: int = 0) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or len(path) + merges > MAX_DEPTH:
            raise self.refuse(
                node,
                f"with its aliases expanded the config passes the limit of {MAX_VALUES:,} values "
                f"or {MAX_DEPTH} levels. Remove the aliases that repeat or refer to themselves.",
            )
        if not node.tag.startswith(_PLAIN_TAG) or "python/" in node.tag:
            raise self.refuse(node, f"the tag `{node.tag}` is not allowed: a config is only data.")
        self.lines.setdefault(".".join(path), node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            items = enumerate(node.value)
            return [self.build(item, (*path, str(n)), merges) for n, item in items]
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, path, merges)
        return _scalar(node)

    def mapping(self, node: yaml.MappingNode, path: tuple[str, ...], merges: int) -> dict:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key_node, value in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.refuse(key_node, "a key must be a name, not a list or a block.")
            key = key_node.value
            dotted = ".".join((*path, key))
            if key_node.tag == _PLAIN_TAG + "merge":
                for parent in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(parent, yaml.MappingNode):
                        raise self.refuse(key_node, "`<<` can only merge blocks of keys.")
                    inherited = self.build(parent, path, merges + 1) | inherited
            elif key in own:
                raise self.refuse(
                    key_node,
                    f"the key `{dotted}` is repeated (first on line {self.lines[dotted]}). "
                    "Keep one of them.",
                )
            else:
                self.lines[dotted] = key_node.start_mark.line + 1
                own[key] = self.build(value, (*path, key), merges)
        return inherited | own


def _scalar(node: Any) -> Any:
    text = node.value
    if node.style is not None:
        return text
    if text in ("", "~", "null", "Null", "NULL"):
        return None
    if text in ("true", "True", "TRUE", "false", "False", "FALSE"):
        return text.lower() == "true"
    if _WHOLE.fullmatch(text):
        return int(text)
    return Decimal(text) if is_number(text) and not _LEADING_ZERO.fullmatch(text) else text
