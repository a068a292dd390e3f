"""A fit as files, and back."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from telecli.errors import InputError
from telecli.results import Fit
from telecli.runs.files import npz_bytes, read_csv, read_npz, write_atomically
from telecli.runs.folder import Folder

FORMAT_VERSION = 1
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


def read_fit(folder: Path, record: dict[str, Any]) -> Fit | None:
    """None if a file is missing or damaged."""
    try:
        table = read_csv(folder / "estimates.csv")
        size = len(table)
        covariance = read_csv(folder / "covariance.csv").iloc[:, 1:].to_numpy(float)
        if (state := read_npz(folder / "state.npz")) is None:
            return None
        scalars = {name: record[name] for name in _FIT_FIELDS}
        scalars["objective"] = Result(folder, record).objective
        return Fit(
            names=tuple(table["parameter"]),
            estimates=np.array(table["estimate"], float),
            covariance=np.array(covariance).reshape(size, size),
            intervals=table[["ci_low", "ci_high"]].to_numpy(float),
            notes=tuple(record["notes"]),
            statistics={k: np.nan if v is None else v for k, v in record["statistics"].items()},
            state=state,
            **scalars,
        )
    except (OSError, ValueError, KeyError):
        return None


def load_run(folder: str | os.PathLike[str]) -> Result:
    """A run folder's record and all its CSV tables, named by their paths less `tables/`."""
    path = Path(folder)
    with Folder(path).reading():
        record = require_record(path)
        patterns = ("*", "tables/*", "bootstrap/**/*", "counterfactuals/*/*", "montecarlo/*")
        files = sorted(file for pattern in patterns for file in path.glob(pattern + ".csv"))
        tables = {}
        for file in files:
            name = file.relative_to(path).as_posix().removesuffix(".csv").removeprefix("tables/")
            with suppress(ValueError):  # a user's own file in the folder need not be a table
                tables[name] = read_csv(file)
    return Result(path, record, tables)


def remember_last_run(folder: Path) -> None:
    with suppress(OSError):  # the current folder may be read-only
        write_atomically(LAST_RUN_FILE, os.fsencode(folder) + b"\n")


def last_run() -> Path:
    try:
        return Path(os.fsdecode(LAST_RUN_FILE.read_bytes().removesuffix(b"\n")))
    except OSError:
        raise InputError(
            "nothing has been estimated from this folder yet. Give a CONFIG, or run "
            "`telecli estimate CONFIG` first."
        ) from None
