"""Asks a model what its results say: a fit's findings, and each scenario's main effects."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from telecli.config.base import Config
from telecli.errors import NotConvergedError
from telecli.findings import (
    Doubt,
    Evidence,
    Finding,
    headline_table,
    is_supported,
    repeats_assumption,
)
from telecli.messages import warn
from telecli.models import registry
from telecli.reporting.guide import Guide
from telecli.results import Fit, Outputs, Table

MOST_FINDINGS = 5


def guide_to(config: Config) -> Guide:
    guide = Guide.of(f"telecli.models.{config.model}", _money(config))
    if meanings := getattr(registry.findings_of(config.model), "meanings", None):
        return guide.with_parameters(meanings(config.spec))
    return guide


def fit_findings(
    config: Config, problem: Any, tables: Sequence[Table]
) -> tuple[list[Finding], list[Doubt]]:
    with _sparing_the_results():
        found = list(
            registry.findings_of(config.model).findings(problem, _evidence(config, tables))
        )
        sentences = (part for part in found if not isinstance(part, Doubt))
        learnt = (f for f in sentences if not repeats_assumption(f, problem.settings.fixed))
        doubts = [part for part in found if isinstance(part, Doubt)]
        return list(islice(filter(is_supported, learnt), MOST_FINDINGS)), doubts
    return [], []


def solved_scenario(config: Config, problem: Any, fit: Fit, name: str) -> Outputs:
    """The model's outputs and a table of the main effects, or why there is no solution."""
    try:
        outputs = registry.load_model(config.model).counterfactual(problem, fit, name)
    except NotConvergedError as error:
        return Outputs([], failure=str(error))
    if outputs.failure:
        return outputs
    found = _evidence(config, outputs.tables)
    with _sparing_the_results(), np.errstate(all="ignore"):
        headline = headline_table(registry.findings_of(config.model).effects(problem, found))
        return replace(outputs, tables=[*outputs.tables, replace(headline, note=outputs.caveat)])
    return outputs


@contextmanager
def _sparing_the_results() -> Iterator[None]:
    """A row that a sentence expects and a table lacks must not cost a finished fit."""
    try:
        yield
    except LookupError as error:
        warn(f"Findings are missing, through a bug in telecli ({error!r}). The tables are whole.")


def _evidence(config: Config, tables: Sequence[Table]) -> Evidence:
    return Evidence({table.name: table.frame for table in tables}, _money(config))


def _money(config: Config) -> str:
    return config.report.currency or "units of money"
