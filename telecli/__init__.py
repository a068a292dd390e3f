"""Structural demand estimation. Every command is also a function here; see docs/python.md."""

from importlib import import_module
from typing import Any

from telecli.errors import InputError, NotConvergedError
from telecli.version import __version__

# Loaded on first use, so that `telecli --help` imports neither pandas nor JAX.
_HOMES = {
    "estimate": "workflows.estimation",
    "evaluate": "workflows.estimation",
    "validate": "workflows.validation",
    "bootstrap": "workflows.resampling",
    "counterfactual": "workflows.counterfactuals",
    "montecarlo": "workflows.monte_carlo",
    "simulate_data": "workflows.synthetic_data",
    "init": "workflows.synthetic_data",
    "predict": "workflows.prediction",
    "report": "workflows.comparison",
    "load_run": "runs.stored",
}
__all__ = ["InputError", "NotConvergedError", "__version__", *_HOMES]  # noqa: PLE0604, RUF100


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'telecli' has no attribute {name!r}")
    return getattr(import_module(f"telecli.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
