"""From a file or a dict, plus overrides, to a checked config that remembers where it came from."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from telecli.config import yaml_reader
from telecli.config.base import Config
from telecli.config.explain import faults_of
from telecli.errors import Fault, InputError

ConfigLike = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Sequence[str] | Mapping[str, Any]
IN_MEMORY = "<DataFrame>"


@dataclass(frozen=True)
class Origin:
    """Traces a config key to the file and line, or the `--set`, that gave it."""

    path: Path | None = None
    lines: yaml_reader.Lines = field(default_factory=dict)
    overrides: dict[str, Any] = field(default_factory=dict)

    @property
    def directory(self) -> Path:
        return self.path.parent if self.path else Path()

    def locate(self, fault: Fault) -> Fault:
        if fault.place or not fault.key:
            return fault
        if any(f"{fault.key}.".startswith(f"{key}.") for key in self.overrides):
            return replace(fault, place="--set")
        key = fault.key
        while key and key not in self.lines:
            key = key.rpartition(".")[0]
        line = f", line {self.lines[key]}" if key else ""
        return replace(fault, place=f"{self.path or 'config'}{line}")

    @contextmanager
    def locating(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(map(self.locate, error.faults)) from None


@dataclass(frozen=True)
class LoadedConfig:
    config: Config
    origin: Origin
    frames: dict[str, Any]  # DataFrames given in place of paths

    @property
    def name(self) -> str:
        return self.origin.path.stem if self.origin.path else self.config.model


def load_config(
    source: ConfigLike,
    schema_of: Callable[[Any], type[Config]],
    overrides: Overrides = (),
    data: Mapping[str, Any] | None = None,
) -> LoadedConfig:
    raw, origin = (_plain(source), Origin()) if isinstance(source, Mapping) else _read(Path(source))
    origin = replace(origin, overrides=parse_overrides(overrides))
    for key, value in origin.overrides.items():
        _assign(raw, key.split("."), _plain(value))
    for name, table in (data or {}).items():
        _replace_table(raw, name, table)
    frames = _take_frames(raw)
    with origin.locating():
        schema = schema_of(raw.get("model"))
        try:
            return LoadedConfig(schema.model_validate(raw), origin, frames)
        except ValidationError as error:
            raise InputError(faults_of(error, schema, raw)) from None


def parse_overrides(overrides: Overrides) -> dict[str, Any]:
    if isinstance(overrides, Mapping):
        return dict(overrides)
    parsed = {}
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals or not key.strip():
            raise InputError(f"`--set {override}` is not of the form `key.path=value`.")
        parsed[key.strip()] = yaml_reader.parse(value, f"--set {key}")[0]
    return parsed


def _read(path: Path) -> tuple[dict, Origin]:
    try:
        with path.open("rb") as file:
            content = file.read(yaml_reader.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot read the config ({error.strerror}). Check the path, or make a config with "
            "`telecli init MODEL`.",
            place=str(path),
        ) from None
    raw, lines = yaml_reader.parse(yaml_reader.decode(content, str(path)), str(path))
    if not isinstance(raw, dict):
        raise InputError(
            "a config is a block of keys that starts with `model: NAME`. "
            "`telecli init MODEL` writes one.",
            place=str(path),
        )
    return raw, Origin(path, lines)


def _plain(value: Any) -> Any:
    """A copy with text keys, so that the caller's dict is never changed."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


_BLOCKS_OF_DOTTED_NAMES = {
    "parameters",
    "start",
    "fixed",
    "labels",
    "hold",
    "change",
    "columns",
    "na_values",
}


def _assign(block: Any, path: list[str], value: Any, parents: tuple[str, ...] = ()) -> None:
    is_scenario = parents[:-1] == ("counterfactuals",)
    if parents and parents[-1] in _BLOCKS_OF_DOTTED_NAMES and not is_scenario:
        # Parameter and column names hold dots themselves: `estimation.fixed.cell.const=0`.
        own = len(path) - (parents[-1] == "change" and path[-1] in ("multiply", "add", "set"))
        path = [".".join(path[:own]), *path[own:]]
    head: Any = path[0]
    if isinstance(block, list):
        if not head.isdigit() or int(head) >= len(block):
            raise InputError(
                f"`--set`: `{'.'.join(parents)}` is a list of {len(block)}, with no item `{head}`. "
                "Items count from 0."
            )
        head = int(head)
    if len(path) == 1:
        block[head] = value
        return
    inner = block[head] if isinstance(block, list) else block.get(head)
    if not isinstance(inner, dict | list):
        block[head] = {"path": inner} if parents == ("data",) and inner is not None else {}
    _assign(block[head], path[1:], value, (*parents, str(head)))


def _replace_table(raw: dict, name: str, table: Any) -> None:
    if isinstance(table, str | os.PathLike):
        table = str(Path(table).absolute())
    _assign(raw, ["data", name, "path"], table)


def _take_frames(raw: dict) -> dict[str, Any]:
    frames = {}
    tables = raw.get("data")
    for name, entry in tables.items() if isinstance(tables, dict) else ():
        options = entry if isinstance(entry, dict) else {"path": entry}
        if hasattr(options.get("path"), "columns"):
            frames[name] = options["path"]
            raw["data"][name] = options | {"path": IN_MEMORY}
    return frames
