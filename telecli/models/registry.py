"""The models. Each is the package of its name, imported a part at a time as commands need it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from telecli.data.schema import TableSchema
from telecli.errors import InputError, suggestion

if TYPE_CHECKING:
    from telecli.config.base import Config
    from telecli.models.contract import Findings, Model

MODELS = {
    "nonlinear_pricing": "Carrier, plan and calling time under nonlinear tariffs",
    "household_game": "Two players whose yes/no decisions depend on each other",
    "connection_demand": "Bandwidth, volume and idle time of internet connections",
    "durable_goods": "One or two durables chosen together with their usage",
    "logit": "Multinomial, nested and mixed logit on individual choices",
    "time_varying_logit": "A Bayesian logit whose coefficients drift over time",
    "blp": "Random-coefficient demand and costs from market shares",
    "dynamic_oligopoly": "Costs of entering, releasing and keeping products",
}


def _part(name: Any, module: str) -> Any:
    if not isinstance(name, str) or name not in MODELS:
        cause = "name the model here" if name is None else f"there is no model `{name}`"
        raise InputError(f"{cause}. {suggestion(str(name or ''), MODELS)}", key="model")
    return import_module(f"telecli.models.{name}.{module}")


def config_class(name: Any) -> type["Config"]:
    return _part(name, "spec").Config


def input_tables(name: str) -> tuple[TableSchema, ...]:
    return _part(name, "tables").TABLES


def findings_of(name: str) -> "Findings":
    return _part(name, "findings")


def module_of(name: str) -> str:
    return f"telecli.models.{name}.model"


def load_model(name: str) -> "Model":
    """Imports JAX."""
    return _part(name, "model").MODEL
