"""`simulate data` and `init`: write synthetic input tables with a config that reads them."""

import json
from importlib.resources import files
from pathlib import Path

import pandas as pd
import yaml

from telecli.config import yaml_reader
from telecli.config.loader import ConfigLike, Overrides
from telecli.errors import InputError, listing
from telecli.messages import collect_warnings
from telecli.models import registry
from telecli.reporting.publisher import new_section
from telecli.results import Synthetic
from telecli.runs.files import csv_bytes, json_bytes, jsonable, write_atomically
from telecli.runs.folder import PRIVATE, Change, Folder
from telecli.runs.line_endings import text_digest
from telecli.runs.stored import Result
from telecli.workflows.study import PathLike, Study

_HASHES = f"{PRIVATE}/data_hashes.json"


def simulate_data(
    config: ConfigLike,
    *,
    out: PathLike | None = None,
    overrides: Overrides = (),
    seed: int | None = None,
    device: str = "auto",
) -> Result:
    """Write the tables of the `simulate` block as CSV, by default to results/NAME/data."""
    study = Study.open(config, overrides, seed)
    folder = Folder(study.folder(None).path / "data") if out is None else study.folder(out)
    with study.running(device), collect_warnings() as warnings:
        synthetic = study.simulated()
    settings = study.config.model_dump(exclude_unset=True, exclude={"data"}, warnings=False)
    settings |= {"synthetic": True, "data": {name: f"{name}.csv" for name in synthetic.tables}}
    text = yaml.safe_dump(jsonable(settings), sort_keys=False, allow_unicode=True)
    contents = _table_files(synthetic)
    contents["synthetic.yaml"] = f"# Reads the synthetic tables in this folder.\n{text}".encode()
    with folder.changing() as change:
        _require_unedited(change)
        change.drop("data")
        change.write("data", _HASHES, json_bytes({n: text_digest(c) for n, c in contents.items()}))
        for name, content in contents.items():
            change.write("data", name, content)
    return _result("simulate data", study, folder.path, synthetic, "synthetic.yaml", warnings)


def init(model: str, directory: PathLike = ".") -> Result:
    """Write a commented MODEL.yaml and synthetic tables that run as they are."""
    registry.input_tables(model)
    text = files(f"telecli.models.{model}").joinpath("example.yaml").read_text(encoding="utf-8")
    settings, *_ = yaml_reader.parse(text, "example.yaml")
    study = Study.open(settings)
    with study.running(), collect_warnings(muted=True):
        synthetic = study.simulated()
    folder = Folder(Path(directory))
    contents = _table_files(synthetic) | {f"{model}.yaml": text.encode()}
    # These files are the user's from now on, so no manifest claims them.
    if taken := [name for name in contents if (folder.path / name).exists()]:
        cause = f"the folder already holds {listing(taken)}. Give another folder as DIR."
        raise InputError(cause, place=str(folder.path))
    with folder.explaining_write_errors():
        for name, content in contents.items():
            write_atomically(folder.path / name, content)
    return _result("init", study, folder.path, synthetic, f"{model}.yaml", [])


def _require_unedited(change: Change) -> None:
    """These files invite editing, and an edited one is the user's."""
    written = json.loads(change.read(_HASHES) or "{}")
    if edited := [
        n for n, h in written.items() if (now := change.read(n)) and text_digest(now) != h
    ]:
        cause = f"{listing(edited)} changed since telecli wrote it. Choose another `--out`."
        raise InputError(cause, place=str(change.folder.path))


def _table_files(synthetic: Synthetic) -> dict[str, bytes]:
    return {f"{name}.csv": csv_bytes(frame) for name, frame in synthetic.tables.items()}


def _result(
    command: str, study: Study, path: Path, synthetic: Synthetic, config: str, warnings: list[str]
) -> Result:
    tables: dict[str, pd.DataFrame] = synthetic.tables
    facts = {f"{name}.csv": f"{len(frame):,} rows" for name, frame in tables.items()}
    facts |= {"Source": synthetic.note} if synthetic.note else {}
    facts["Next"] = f"telecli estimate {path / config}"
    record = {
        "command": command,
        "model": study.config.model,
        "synthetic": True,
        "config_path": path / config,
        "files": [path / f"{name}.csv" for name in tables],
        "truth": synthetic.truth,
        "warnings": warnings,
    }
    section = new_section(f"Tables for {study.config.model}", facts, "", warnings, synthetic=True)
    return Result(path, jsonable(record), tables, [section])
