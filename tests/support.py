"""Helpers that the tests of several models share."""

import logging
import re
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import yaml

from telecli.workflows.study import Study

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"


SMALL_CONFIG = """model: logit
data: {choices: choices.csv}
spec: {base: bus, individual: 1 + income, alternative: price}
counterfactuals:
  dearer: {change: {price_car: {multiply: 1.2}}}
parameters:
  {car.const: 0.3, car.income: 0.5, rail.const: 0, rail.income: 0, common.price: -1}
"""


def small_study(folder=Path(), rows=300, labels=("bus", "car", "rail")):
    """Writes a quick logit with its table, for tests of what all models share."""
    rng = np.random.default_rng(0)
    income, price = rng.normal(size=rows), rng.uniform(0, 2, (rows, 3))
    utility = np.outer(0.3 + 0.5 * income, [0, 1, 0]) - price + rng.gumbel(size=(rows, 3))
    table = pd.DataFrame(price, columns=[f"price_{label}" for label in labels])
    table = table.assign(income=income, choice=np.array(labels)[utility.argmax(axis=1)])
    table.to_csv(folder / "choices.csv", index=False)
    (folder / "small.yaml").write_text(SMALL_CONFIG)
    return folder / "small.yaml"


def visible_files(folder):
    """Name: content of everything that a user sees in a run folder."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): p.read_bytes() for p in paths if ".telecli" not in p.parts}


def problem_of(config, overrides=(), **tables):
    """A model's prepared problem, for tests of its parts."""
    study = Study.open(config, overrides, data=tables)
    study.check_scenarios(study.config.counterfactuals)
    return study.problem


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


def assert_lowers_for_cuda(kernel, *arguments):
    """Needs no GPU. It proves that the kernel lowers without host callbacks, not that it runs."""
    kernel = getattr(kernel, "__wrapped__", kernel)  # compiler options cannot be nested
    flat, structure = jax.tree.flatten(arguments)

    def on_arrays(*leaves):
        return jax.tree.leaves(kernel(*jax.tree.unflatten(structure, leaves)))

    module = jax.export.export(jax.jit(on_arrays), platforms=["cuda"])(*flat).mlir_module()
    assert not re.search(r"custom_call @\w*callback", module)


def example_study(model):
    """The model's `init` example, on the tables that it simulates."""
    config = yaml.safe_load((ROOT / f"telecli/models/{model}/example.yaml").read_text())
    del config["data"]
    return Study.open(config)


class MemoryStore:
    """Keeps checkpoints in memory."""

    def __init__(self):
        self.saved = {}

    def save(self, name, arrays):
        self.saved[name] = {key: np.asarray(value) for key, value in arrays.items()}

    def load(self, name):
        return dict(self.saved.get(name, {}))
