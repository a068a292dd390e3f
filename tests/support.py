"""Helpers that the tests of several models share."""

import logging
from contextlib import contextmanager
from pathlib import Path

import jax

from telecli.workflows.study import Study

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"


def problem_of(config, overrides=(), **tables):
    """A model's prepared problem, for tests of its parts."""
    return Study.open(config, overrides, data=tables).problem


def column(result, name="estimate"):
    """A column of the estimates, by parameter."""
    return result.estimates.set_index("parameter")[name]


@contextmanager
def compilations():
    """Collects the name of every function that JAX compiles, or loads from its cache."""
    names = []

    class Collector(logging.Handler):
        def emit(self, record):
            if record.getMessage().startswith("Compiling "):
                names.append(record.getMessage().split()[1])

    logger, handler = logging.getLogger("jax"), Collector()
    logger.addHandler(handler)
    try:
        with jax.log_compiles():
            yield names
    finally:
        logger.removeHandler(handler)
