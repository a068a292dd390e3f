"""A fit as files, and back."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from telecli.errors import InputError
from telecli.messages import warn
from telecli.results import Fit
from telecli.runs import unsealed
from telecli.runs.files import json_bytes, npz_bytes, read_csv, read_npz, write_atomically
from telecli.runs.folder import Folder
from telecli.runs.places import Places
from telecli.runs.scenario_names import scenario_of
from telecli.runs.tables import original, warn_of_changes

FORMAT_VERSION = 1
MAIN_FILES = ("run.json", "estimates.csv", "covariance.csv", "state.npz")
LAST_RUN_FILE = Path(".telecli-last-run")
_FIT_FIELDS = ("objective", "objective_kind", "n_obs", "n_free", "error_kind", "failure")


@dataclass(frozen=True)
class Result:
    """What every workflow returns. `record` is the JSON that describes it."""

    folder: Path | None
    record: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    sections: list[Any] = field(default_factory=list, repr=False)  # ready to print

    @property
    def converged(self) -> bool:
        return bool(self.record.get("converged", True))

    @property
    def warnings(self) -> list[str]:
        return self.record.get("warnings", [])

    @property
    def findings(self) -> list[dict[str, Any]]:
        """Each sentence's `text`, and its `numbers` with their places in the CSV files."""
        return [finding for section in self.sections for finding in section.get("findings", ())]

    @property
    def objective(self) -> float:
        return np.nan if self.record["objective"] is None else self.record["objective"]

    @property
    def estimates(self) -> pd.DataFrame:
        """The columns of estimates.csv."""
        return self.tables["estimates"]

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.estimates["parameter"], self.estimates["estimate"], strict=True))

    @property
    def covariance(self) -> pd.DataFrame:
        return self.tables["covariance"].set_index("parameter")


def fit_record(fit: Fit) -> dict[str, Any]:
    scalars = {name: getattr(fit, name) for name in _FIT_FIELDS}
    return {"converged": fit.converged, **scalars, "notes": fit.notes, "statistics": fit.statistics}


def covariance_frame(fit: Fit) -> pd.DataFrame:
    frame = pd.DataFrame(fit.covariance, columns=list(fit.names))
    frame.insert(0, "parameter", list(fit.names), allow_duplicates=True)
    return frame


def state_bytes(fit: Fit) -> bytes:
    return npz_bytes(fit.state)


def read_record(folder: Path) -> dict[str, Any] | None:
    """run.json, or None where no run of telecli's is."""
    try:
        record = json.loads((folder / "run.json").read_bytes())
        version = int(record["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise InputError(
            f"the run has format {version}, and this telecli reads up to {FORMAT_VERSION}. "
            "Upgrade telecli, or choose another `--out`.",
            place=str(folder),
        )
    return record


def require_record(folder: Path) -> dict[str, Any]:
    if (record := read_record(folder)) is None:
        raise InputError(
            "this is not a run folder: it has no readable run.json. Make one with "
            "`telecli estimate CONFIG`.",
            place=str(folder),
        )
    return record


def content_hashes(record: Mapping[str, Any]) -> dict[str, str]:
    """What the fingerprint was taken from. The first release's depend on line endings."""
    return record.get("content_hashes", record["data_hashes"])


def read_fit(folder: Path, record: dict[str, Any]) -> Fit:
    table, covariance = _estimates(folder, record)
    if (state := read_npz(folder / "state.npz")) is None:
        cause = "state.npz is missing or damaged. Restore it, or estimate the model again."
        raise InputError(cause, place=str(folder))
    try:
        scalars = {name: record[name] for name in _FIT_FIELDS}
        scalars["objective"] = Result(folder, record).objective
        return Fit(
            names=tuple(table["parameter"]),
            estimates=np.array(table["estimate"], float),
            covariance=np.array(covariance.iloc[:, 1:], float),
            intervals=table[["ci_low", "ci_high"]].to_numpy(float),
            notes=tuple(record["notes"]),
            statistics={k: np.nan if v is None else v for k, v in record["statistics"].items()},
            state=state,
            **scalars,
        )
    except (ValueError, KeyError):
        cause = "run.json is damaged. Restore it, or estimate the model again."
        raise InputError(cause, place=str(folder)) from None


def _estimates(folder: Path, record: dict[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    table, covariance = (original(folder, name) for name in ("estimates.csv", "covariance.csv"))
    if table is None or covariance is None:
        return unsealed.read_estimates(folder, record["config"]["report"]["labels"])
    return table, covariance


def read_bootstrap(folder: Path, names: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its estimates and its draws, in the order of the fit's `names`."""
    table, draws = (original(folder, f"bootstrap/{name}.csv") for name in ("estimates", "draws"))
    if table is None or draws is None:
        return unsealed.read_bootstrap(folder, names)
    return table, draws


def copy_fit(run: Folder, to: Folder, places: Places) -> None:
    """Give another folder a run's fit, without its bootstrap and scenarios."""
    with run.reading():
        record = require_record(run.path)
        names = run.manifest().get("estimate", MAIN_FILES)
        paths = {name: run.path / name for name in names}
        files = {n: p.read_bytes() for n, p in paths.items() if p.is_file() and not p.is_symlink()}
    files["run.json"] = json_bytes(record | {"relative_paths": places.relative_to(to.path)})
    with to.changing() as change:
        if (there := read_record(to.path)) is None:
            for name, content in files.items():
                change.write("estimate", name, content)
        elif there.get("fingerprint") != record["fingerprint"]:
            cause = f"this folder holds another fit than {run.path}. Choose another `--out`."
            raise InputError(cause, place=str(to.path))


def load_run(folder: str | os.PathLike[str]) -> Result:
    """A run folder's record and all its CSV tables, named by their paths less `tables/`."""
    path = Path(folder)
    with Folder(path).reading():
        record = require_record(path)
        patterns = ("*", "tables/*", "bootstrap/**/*", "counterfactuals/*/*", "montecarlo/*")
        files = sorted(file for pattern in patterns for file in path.glob(pattern + ".csv"))
        names = [file.relative_to(path).as_posix() for file in files]
        frames = _checked_tables(path, record)
        warn_of_changes(path, others := [name for name in names if name not in frames])
        for name in others:
            with suppress(ValueError):  # a user's own file in the folder need not be a table
                frames[name] = read_csv(path / name)
    return Result(path, record, {_table_key(name): frames[name] for name in sorted(frames)})


def _checked_tables(folder: Path, record: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables of parameters, as they were written and so in one order."""
    frames = {}
    try:
        frames["estimates.csv"], frames["covariance.csv"] = _estimates(folder, record)
        if (folder / "bootstrap/bootstrap.json").exists():
            drawn = read_bootstrap(folder, list(frames["estimates.csv"]["parameter"]))
            frames["bootstrap/estimates.csv"], frames["bootstrap/draws.csv"] = drawn
    except InputError as error:
        warn(f"{error} Its tables are read as they are now.")
    return frames


def _table_key(name: str) -> str:
    key = name.removesuffix(".csv").removeprefix("tables/")
    return scenario_of(key) if "counterfactuals/" in key else key


def remember_last_run(folder: Path) -> None:
    with suppress(OSError):  # the current folder may be read-only
        if folder.is_absolute() and folder.resolve().is_relative_to(here := Path().resolve()):
            folder = folder.resolve().relative_to(here)  # so that a copy finds its own
        write_atomically(LAST_RUN_FILE, os.fsencode(folder.as_posix()) + b"\n")


def last_run() -> Path:
    try:
        return Path(os.fsdecode(LAST_RUN_FILE.read_bytes().rstrip(b"\r\n")))
    except OSError:
        raise InputError(
            "nothing has been estimated from this folder yet. Give a CONFIG, or run "
            "`telecli estimate CONFIG` first."
        ) from None
