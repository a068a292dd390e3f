"""Keeps a run folder's scenario results true to the scenarios that bear their names."""

import json
from typing import Any

from telecli.config.base import Config
from telecli.messages import inform
from telecli.runs.files import jsonable
from telecli.runs.folder import Change


def scenario_settings(config: Config, name: str) -> dict[str, Any]:
    return jsonable(config.counterfactuals[name].model_dump(exclude_defaults=True))


def drop_edited_scenarios(change: Change, config: Config) -> None:
    for name in config.counterfactuals:
        for section in (f"counterfactuals/{name}", f"bootstrap/counterfactuals/{name}"):
            stored = change.read(f"{section}/scenario.json")
            if stored and json.loads(stored)["scenario"] != scenario_settings(config, name):
                inform(f"Scenario `{name}` has been edited, so the old {section} is removed.")
                change.drop(section)
