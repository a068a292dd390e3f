"""A config with its data: where every workflow starts."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from telecli.config.base import Config
from telecli.config.loader import (
    IN_MEMORY,
    ConfigLike,
    LoadedConfig,
    Overrides,
    load_config,
    parse_overrides,
)
from telecli.data.files import locate
from telecli.data.inputs import Inputs
from telecli.data.sources import inputs_from, open_tables
from telecli.errors import Fault, InputError
from telecli.messages import inform
from telecli.models import registry
from telecli.models.contract import Model
from telecli.reporting.publisher import Style
from telecli.resources import importing_on_spare_core
from telecli.results import Synthetic
from telecli.runs import stored
from telecli.runs.files import jsonable
from telecli.runs.folder import Folder
from telecli.runs.line_endings import CRLF, LF, digest_with
from telecli.runs.places import Places
from telecli.workflows.explaining import guide_to

PathLike = str | os.PathLike[str]
_STREAMS = {"data": 0, "bootstrap": 1, "montecarlo": 2}


def random_stream(seed: int, purpose: str, draw: int = 0) -> np.random.Generator:
    """Independent of every other draw, and of how and in what order draws are run."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAMS[purpose], draw)))


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(jsonable(parts)).encode()).hexdigest()


def chosen_settings(config: Config, *blocks: str) -> dict[str, Any]:
    """Blocks less their defaults, so that a key added by a later version changes no digest."""
    return config.model_dump(include=set(blocks), exclude_defaults=True, warnings=False)


def _drawing(config: Config) -> dict[str, Any]:
    """What synthetic data depend on, besides what is in a run's fingerprint."""
    settings = chosen_settings(config.for_simulation(), "spec", "simulate", "parameters")
    settings.get("simulate", {}).pop("spec", None)  # by now it is the `spec`
    return settings


@dataclass
class Study:
    loaded: LoadedConfig

    @classmethod
    def open(
        cls,
        config: ConfigLike,
        overrides: Overrides = (),
        seed: int | None = None,
        data: Mapping[str, Any] | None = None,
    ) -> "Study":
        settings = parse_overrides(overrides) | ({} if seed is None else {"seed": seed})
        return cls(load_config(config, registry.config_class, settings, data))

    @property
    def config(self) -> Config:
        return self.loaded.config

    @property
    def model(self) -> Model:
        return registry.load_model(self.config.model)

    @property
    def synthetic(self) -> bool:
        return self.config.synthetic or not self.config.data

    @property
    def title(self) -> str:
        return self.config.report.title or self.loaded.name

    def folder(self, out: PathLike | None) -> Folder:
        return Folder(Path("results", self.loaded.name) if out is None else Path(out))

    def style(self, *, report: bool) -> Style:
        settings = self.config.report
        guide = guide_to(self.config)
        return Style(self.synthetic, report, settings.labels, settings.figure_formats, guide)

    @contextmanager
    def running(self, device: str = "auto") -> Iterator[str]:
        """Compute on the device, and trace every faulty key to its line."""
        from telecli.engines.runtime import on_device

        with self.loaded.origin.locating(), on_device(device) as platform:
            yield platform

    @contextmanager
    def running_on_data(self, device: str) -> Iterator[str]:
        """`running`, with the data files opened while JAX and the model are still loading."""
        if self.config.data:
            model = registry.module_of(self.config.model)
            with importing_on_spare_core(model), self.loaded.origin.locating():
                _ = self.inputs
        with self.running(device) as platform:
            yield platform

    def require_simulate_block(self) -> None:
        if self.config.simulate is None:
            raise InputError(
                "list the input tables under `data`, or describe synthetic ones under `simulate` "
                "(`simulate: {}` takes the defaults).",
                key="simulate" if self.config.data else "data",
            )

    def simulated(self) -> Synthetic:
        self.require_simulate_block()
        return simulate(self.config, random_stream(self.config.seed, "data"))

    @cached_property
    def _drawn(self) -> Synthetic:
        return self.simulated()

    @property
    def truth(self) -> Mapping[str, float]:
        """The parameters behind synthetic data, as far as they are known."""
        if not self.config.data:
            return self._drawn.truth
        return self.config.parameters if self.config.synthetic and self.config.simulate else {}

    @cached_property
    def inputs(self) -> Inputs:
        schemas = registry.input_tables(self.config.model)
        if self.config.data:
            directory = self.loaded.origin.directory
            return open_tables(schemas, self.config.data, directory, self.loaded.frames)
        synthetic = self._drawn
        inform(f"The config has no `data`, so the data are synthetic. {synthetic.note}".strip())
        return inputs_from(schemas, synthetic.tables)

    @cached_property
    def problem(self) -> Any:
        return prepare(self.config, self.inputs)

    def check_scenarios(self, names: Iterable[str]) -> None:
        """Raise InputError unless each of them can run on these data, under this spec."""
        problem = self.problem
        faults: list[Fault] = []
        for name in names:
            try:
                self.model.check_scenario(problem, name)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(faults)

    def data_hashes(self) -> dict[str, str]:
        return {name: table.digest for name, table in self.inputs.tables.items()}

    def places(self) -> Places:
        origin = self.loaded.origin
        files = {n: s.path for n, s in self.config.data.items() if s.path != IN_MEMORY}
        return Places(origin.path, {n: locate(path, origin.directory) for n, path in files.items()})

    @cached_property
    def content_hashes(self) -> dict[str, str]:
        """As `data_hashes`, but the same whatever a text file's line endings."""
        return {name: self._digest_with(LF, name) for name in self.inputs.tables}

    def _digest_with(self, ending: bytes, table: str) -> str:
        own, path = self.inputs.tables[table].digest, self.places().data.get(table)
        return own if path is None else digest_with(ending, path, own)

    def describes(self, record: Mapping[str, Any]) -> bool:
        """Whether this config and its data would give the fit of a stored run."""
        hashes = stored.content_hashes(record)
        return (
            hashes.keys() == self.inputs.tables.keys()
            and self._fingerprint(record["command"], hashes) == record["fingerprint"]
            and all(
                self._has_content(name, hashes[name]) or self._is_drawn_alike(name, record)
                for name in hashes
            )
        )

    def _is_drawn_alike(self, table: str, record: Mapping[str, Any]) -> bool:
        if self.config.data or record["config"]["data"] or table not in self.model.computed_tables:
            return False
        return _drawing(self.config) == _drawing(Study.open(record["config"]).config)

    def _has_content(self, table: str, recorded: str) -> bool:
        return (
            recorded == self.inputs.tables[table].digest
            or recorded == self.content_hashes[table]
            or recorded == self._digest_with(CRLF, table)
        )

    def fingerprint(self, command: str) -> str:
        """Equal for two runs only if they must give the same fit."""
        return self._fingerprint(command, self.content_hashes)

    def _fingerprint(self, command: str, hashes: Mapping[str, str]) -> str:
        blocks = ["model", "seed", "spec", "estimation"]
        if command == "evaluate":
            blocks.append("parameters")
        reading = {
            name: source.model_dump(exclude={"path"}, exclude_defaults=True)
            for name, source in self.config.data.items()
        }
        return digest(command, chosen_settings(self.config, *blocks), reading, hashes)

    def resolved_config(self) -> dict[str, Any]:
        """With defaults filled in and paths made absolute, so that it runs from anywhere."""
        resolved = self.config.model_dump(warnings=False)
        for source in resolved["data"].values():
            if source["path"] != IN_MEMORY:
                source["path"] = str(locate(source["path"], self.loaded.origin.directory).resolve())
        return resolved


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    try:
        return registry.load_model(config.model).simulate(config.for_simulation(), rng)
    except InputError as error:
        if not config.fits_another_spec:
            raise
        raise InputError(
            replace(fault, key=f"simulate.{fault.key}") if fault.key.startswith("spec") else fault
            for fault in error.faults
        ) from None


def prepare(config: Config, inputs: Inputs) -> Any:
    problem = registry.load_model(config.model).prepare(config, inputs)
    inputs.check()
    return problem
