"""Finds the fit that `bootstrap` and `simulate counterfactual` start from, or makes it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from telecli.errors import InputError
from telecli.messages import collect_warnings, inform, warn
from telecli.results import Fit
from telecli.runs import stored
from telecli.runs.folder import Folder
from telecli.runs.locks import require_locks
from telecli.workflows.estimation import fit_and_publish
from telecli.workflows.study import Study
from telecli.workflows.targets import PLAIN_PARAMETERS, Target, plain_parameters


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


def require_fit(
    target: Target, device: str, scenarios: Iterable[str], *, report: bool, accept_evaluated: bool
) -> Fitted:
    """`scenarios` are those that will be run on it."""
    study, folder = target.study, target.folder
    with study.running(device), collect_warnings(muted=True):  # they are the fit's own warnings
        study.check_scenarios(scenarios)  # bad input must fail before anything is written
    require_locks(folder.path)
    source = target.run or folder
    command = _command(target, _record_in(source)) if accept_evaluated else "estimate"
    if found := _up_to_date(target, source, command):
        if source.path.resolve() != folder.path.resolve():
            stored.copy_fit(source, folder, study.places())
        return found
    if target.run and not (command == "evaluate" and target.moves_parameters):
        raise InputError(
            "the run's data or settings have changed since it was made, or it was evaluated and "
            "not estimated. Give the CONFIG, and it is estimated first.",
            place=str(source.path),
        )
    earlier = _record_in(folder)
    if command == "evaluate" and earlier.get("command") == "estimate":
        cause = "this folder holds estimates. Choose another `--out`."
        raise InputError(cause, place=str(folder.path))
    folder.require_free(["run.json"])
    with folder.explaining_write_errors(), folder.lock("estimate"):  # one shard fits for all
        if found := _up_to_date(target, folder, command):
            return found
        inform(f"{folder.path} holds no up-to-date run, so the model is {command}d first.")
        is_trial = command == "evaluate" and target.trial
        extra = {PLAIN_PARAMETERS: plain_parameters(earlier)} if is_trial else {}
        result, fit = fit_and_publish(
            Study(study.loaded), folder, command, device, report=report, extra=extra
        )
    return Fitted(fit, result.record)


def _record_in(folder: Folder) -> dict[str, Any]:
    with folder.reading():
        return stored.read_record(folder.path) or {}


def _command(target: Target, earlier: dict[str, Any]) -> str:
    """Whether scenarios start from estimates, or from the config's `parameters`."""
    config = target.study.config
    if target.moves_parameters:
        return "evaluate"
    if earlier.get("command") == "evaluate":
        return "evaluate" if config.parameters or target.study.describes(earlier) else "estimate"
    if not (target.trial and config.data):  # without data, `parameters` are the simulator's truth
        return "estimate"
    if not earlier:
        return "evaluate"
    if earlier["config"]["parameters"] != config.parameters:
        raise InputError(
            "the folder holds estimates, which `--set parameters` cannot change. To run the "
            "scenarios at the config's `parameters`, give the CONFIG and a new `--out`.",
            place=str((target.run or target.folder).path),
        )
    return "estimate"


def _up_to_date(target: Target, folder: Folder, command: str) -> Fitted | None:
    path = folder.path
    with folder.reading():
        record = stored.read_record(path)
        if record is None or record.get("command") != command:
            return None
        if not target.study.describes(record):
            return None
        try:
            return Fitted(stored.read_fit(path, record), record)
        except InputError as error:
            if target.run:
                raise
            warn(f"The stored fit is not used. {error}")
            return None
