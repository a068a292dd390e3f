"""Keeps a run folder's scenario results true to the scenarios that bear their names."""

import json
from collections.abc import Iterable
from typing import Any

from telecli.config.base import Config
from telecli.messages import inform, warn
from telecli.runs.files import jsonable
from telecli.runs.folder import Change, Folder
from telecli.runs.scenario_names import scenario_folders


def scenario_settings(config: Config, name: str) -> dict[str, Any]:
    return jsonable(config.counterfactuals[name].model_dump(exclude_defaults=True))


def folders_in(change: Change, config: Config) -> dict[str, str]:
    """Each scenario's folder below counterfactuals/."""
    return scenario_folders(config.counterfactuals, change.manifest)


def warn_of_marked_folders(folder: Folder, config: Config, names: Iterable[str]) -> None:
    folders = scenario_folders(config.counterfactuals, folder.manifest())
    for name in names:
        if folders[name] != name:
            warn(
                f"The results of scenario `{name}` go to counterfactuals/{folders[name]}. On "
                "Windows or macOS its own name is reserved, or the same as another folder's."
            )


def drop_edited_scenarios(change: Change, config: Config) -> None:
    folders = folders_in(change, config)
    for name in config.counterfactuals:
        path = f"counterfactuals/{folders[name]}"
        for section in (path, f"bootstrap/{path}"):
            stored = change.read(f"{section}/scenario.json")
            if stored and json.loads(stored)["scenario"] != scenario_settings(config, name):
                inform(f"Scenario `{name}` has been edited, so the old {section} is removed.")
                change.drop(section)
