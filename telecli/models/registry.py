"""The models. Each is the package of its name, imported a part at a time as commands need it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from telecli.data.schema import TableSchema
from telecli.errors import InputError, suggestion

if TYPE_CHECKING:
    from telecli.config.base import Config
    from telecli.models.contract import Model

MODELS = {
    "logit": "Multinomial, conditional, nested and mixed logit on individual choices",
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


def load_model(name: str) -> "Model":
    """Imports JAX."""
    return _part(name, "model").MODEL
