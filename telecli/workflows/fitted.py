"""Finds the fit that `bootstrap` and `simulate counterfactual` start from, or makes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from telecli.config.loader import ConfigLike, Overrides, parse_overrides
from telecli.errors import InputError
from telecli.messages import collect_warnings, inform, warn
from telecli.results import Fit
from telecli.runs import stored
from telecli.runs.folder import Folder
from telecli.workflows.estimation import fit_and_publish
from telecli.workflows.study import PathLike, Study


@dataclass(frozen=True)
class Target:
    """A study and its run folder. `from_run` means that the user named the run, not a config."""

    study: Study
    folder: Folder
    from_run: bool


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    record: dict[str, Any]

    def require_current(self, folder: Folder) -> None:
        """Call while changing the folder: another run may have replaced the fit meanwhile."""
        if stored.require_record(folder.path).get("fingerprint") != self.record["fingerprint"]:
            raise InputError(
                "another run has replaced the estimates in this folder, so these results no "
                "longer belong there. Give each config its own `--out`.",
                place=str(folder.path),
            )


def find_target(
    config: ConfigLike | None,
    out: PathLike | None,
    overrides: Overrides,
    seed: int | None,
    data: Mapping[str, Any] | None,
) -> Target:
    if config is not None and (isinstance(config, Mapping) or not Path(config).is_dir()):
        study = Study.open(config, overrides, seed, data)
        return Target(study, study.folder(out), from_run=False)
    folder = Folder(Path(config or out or stored.last_run()))
    with folder.reading():
        record = stored.require_record(folder.path)
    inform(f"Using the run in {folder.path} ({record['model']}).")
    return Target(_study_of(record, parse_overrides(overrides), data), folder, from_run=True)


def _study_of(record: dict, overrides: dict, data: Mapping[str, Any] | None) -> Study:
    """The config file as it is now, for its new scenarios, if it still describes the fit."""
    if (path := record.get("config_path")) and Path(path).is_file():
        with collect_warnings(muted=True):
            study = Study.open(path, record["overrides"] | overrides, data=data)
            if study.fingerprint(record["command"]) == record["fingerprint"]:
                return study
        warn(f"{path} no longer describes this run, so the config stored with the run is used.")
    return Study.open(record["config"], overrides, data=data)


def require_fit(target: Target, device: str, *, report: bool, accept_evaluated: bool) -> Fitted:
    study, folder = target.study, target.folder
    with study.running(device), collect_warnings(muted=True):  # they are the fit's own warnings
        study.problem  # noqa: B018 (bad input must fail before anything is written)
    commands = ("estimate", "evaluate") if accept_evaluated else ("estimate",)
    if found := _up_to_date(target, commands):
        return found
    if target.from_run:
        raise InputError(
            "the run's data or settings have changed since it was made, or it was evaluated and "
            "not estimated. Give the CONFIG, and it is estimated first.",
            place=str(folder.path),
        )
    folder.require_free(["run.json"])
    with folder.explaining_write_errors(), folder.lock("estimate"):  # one shard fits for all
        if found := _up_to_date(target, commands):
            return found
        inform(f"{folder.path} holds no up-to-date run, so the model is estimated first.")
        result, fit = fit_and_publish(
            Study(study.loaded), folder, "estimate", device, report=report
        )
    return Fitted(fit, result.record)


def _up_to_date(target: Target, commands: tuple[str, ...]) -> Fitted | None:
    path = target.folder.path
    with target.folder.reading():
        record = stored.read_record(path)
        if record is None or record.get("command") not in commands:
            return None
        if record["fingerprint"] != target.study.fingerprint(record["command"]):
            return None
        fit = stored.read_fit(path, record)
    return Fitted(fit, record) if fit else None
