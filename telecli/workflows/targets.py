"""What a command's argument stands for: a config, a run folder, or the last run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from telecli.config.loader import ConfigLike, Overrides, parse_overrides
from telecli.errors import InputError
from telecli.messages import collect_warnings, inform, warn
from telecli.runs import stored
from telecli.runs.folder import Folder
from telecli.runs.places import Places, likely_places
from telecli.workflows.study import PathLike, Study

# In run.json after a trial: the values that `evaluate` had, to which the next command returns.
PLAIN_PARAMETERS = "parameters_before_trial"
Frames = Mapping[str, Any] | None


@dataclass(frozen=True)
class Target:
    study: Study
    folder: Folder  # where results go
    run: Folder | None  # the run that the user named in place of a config
    trial: bool  # `--set` gives values under `parameters`
    moves_parameters: bool = False  # the study is an evaluated run's but for its `parameters`


def find_target(
    config: ConfigLike | None,
    out: PathLike | None,
    overrides: Overrides,
    seed: int | None,
    data: Frames,
    device: str,
) -> Target:
    settings = parse_overrides(overrides)
    trial = {key: value for key, value in settings.items() if _is_parameter(key)}
    if config is not None and (isinstance(config, Mapping) or not Path(config).is_dir()):
        study = Study.open(config, settings, seed, data)
        return Target(study, study.folder(out), run=None, trial=bool(trial))
    folder = Folder(Path(config or out or stored.last_run()))
    with folder.reading():
        record = stored.require_record(folder.path)
    inform(f"Using the run in {folder.path} ({record['model']}).")
    moves = record["command"] == "evaluate" and bool(trial or record.get(PLAIN_PARAMETERS))
    fixed = _but_parameters(settings) if moves else settings
    study, source = study_of(record, folder.path, fixed, data, device)
    moves = moves and _describes(study, record, device)
    if moves:
        start = {"parameters": plain_parameters(record) or record["config"]["parameters"]}
        settings = _but_parameters(study.loaded.origin.overrides) | start | trial
        study = Study.open(source, settings, data=data)
    destination = folder if out is None else Folder(Path(out))
    return Target(study, destination, folder, trial=bool(trial), moves_parameters=moves)


def plain_parameters(record: dict[str, Any]) -> dict[str, float] | None:
    """None for a folder that a trial made, where there is nothing to return to."""
    return record.get(PLAIN_PARAMETERS, record["config"]["parameters"]) if record else None


def _is_parameter(key: str) -> bool:
    return key.partition(".")[0] == "parameters"


def _but_parameters(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if not _is_parameter(key)}


def study_of(
    record: dict[str, Any], folder: Path, overrides: dict[str, Any], data: Frames, device: str
) -> tuple[Study, ConfigLike]:
    """A run's study, and the config that it was read from.

    That is the config file as it is now, for its new scenarios, if it still describes the fit.
    """
    *guesses, last = likely_places(record, folder)
    for places in guesses:
        try:
            with collect_warnings(muted=True):
                study, _ = _study_at(places, record, overrides, data, device)
                is_right = _describes(study, record, device)
        except InputError:
            continue
        if is_right:
            return _study_at(places, record, overrides, data, device)
    if guesses:
        warn(f"The files near {folder} are not this run's, so its original paths are tried.")
    return _study_at(last, record, overrides, data, device)


def _study_at(
    places: Places, record: dict[str, Any], overrides: dict[str, Any], data: Frames, device: str
) -> tuple[Study, ConfigLike]:
    if places.config and os.path.isfile(places.config):  # noqa: PTH113 (pathlib may raise)
        study = Study.open(places.config, record["overrides"] | overrides, data=data)
        if _describes(study, record, device):
            inform(f"Reading the config {places.config}.")
            return study, places.config
        warn(
            f"{places.config} no longer describes this run, so the config stored with the run "
            "is used."
        )
    else:
        inform(f"Reading the config stored with the run, and {_files(places)}.")
    tables = record["config"]["data"]
    moved = {name: tables[name] | {"path": str(path)} for name, path in places.data.items()}
    config = record["config"] | {"data": tables | moved}
    return Study.open(config, overrides, data=data), config


def _files(places: Places) -> str:
    return ", ".join(map(str, places.data.values())) or "no data file"


def _describes(study: Study, record: dict[str, Any], device: str) -> bool:
    with study.running(device), collect_warnings(muted=True):  # synthetic data are computed
        return study.describes(record)
