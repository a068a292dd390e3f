"""Where a run's config and data are, once its project may have been copied or moved."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from telecli.config.loader import IN_MEMORY


@dataclass(frozen=True)
class Places:
    config: Path | None  # None for a config that was a dict
    data: dict[str, Path]  # the tables that are files

    def relative_to(self, folder: Path) -> dict[str, Any]:
        """What run.json keeps as `relative_paths`."""
        return {
            "config": self.config and _relative(self.config, folder),
            "data": {name: _relative(path, folder) for name, path in self.data.items()},
        }


def likely_places(record: dict[str, Any], folder: Path) -> list[Places]:
    """In the order in which to try them. The recorded absolute paths come last."""
    folder, config = folder.resolve(), record.get("config_path")
    data = {n: s["path"] for n, s in record["config"]["data"].items() if s["path"] != IN_MEMORY}
    if relative := record.get("relative_paths"):
        tables = {n: _nearer(folder, relative["data"].get(n), path) for n, path in data.items()}
        return [Places(config and _nearer(folder, relative["config"], config), tables)]
    # The first release kept absolute paths alone, so its files are looked for around the run.
    found = Places(config and _around(folder, config), {n: _around(folder, data[n]) for n in data})
    recorded = Places(config and Path(config), {name: Path(path) for name, path in data.items()})
    is_default_folder = found.config and folder.parts[-2:] == ("results", found.config.stem)
    return [found] if is_default_folder or found == recorded else [found, recorded]


def _relative(path: Path, folder: Path) -> str:
    """A file that is a link keeps its own place, which travels with the project."""
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _nearer(folder: Path, relative: str | None, absolute: str) -> Path:
    near = Path(os.path.normpath(folder / (relative or absolute)))
    return Path(absolute) if _exists(Path(absolute)) and not _exists(near) else near


def _around(folder: Path, absolute: str) -> Path:
    """The nearest folder above the run that holds an end of this path, the longer the better."""
    parts = [part for part in re.split(r"[\\/]", absolute) if part and not part.endswith(":")]
    guesses = (
        above.joinpath(*parts[start:])
        for above in (folder, *folder.parents)
        for start in range(len(parts))
    )
    return next(filter(_exists, guesses), Path(absolute))


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (pathlib raises for another user's folder)
