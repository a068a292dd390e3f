"""Every model in the registry has every command, from its `init` example onwards."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from telecli.models.registry import MODELS
from telecli.workflows.schemas import schema_files
from tests.reporting.reading import assert_findings_are_true, assert_latex_fits, unexplained_names
from tests.support import ROOT
from tests.test_docs import FROM_EXAMPLES, assert_page_shows_what_is_printed


def succeeded(outcome):
    assert outcome.exit_code == 0, outcome.stderr
    return outcome


@pytest.mark.parametrize("model", MODELS)
def test_example_goes_through_every_command(model, cli):
    config, run = f"{model}.yaml", Path("results", model)
    succeeded(cli("init", model))
    succeeded(cli("validate", config))
    printed = succeeded(cli("estimate", config)).stdout
    assert 3 <= printed.count("- In the synthetic data") <= 6
    assert max(map(len, printed.splitlines())) <= 80
    if model in FROM_EXAMPLES:
        assert_page_shows_what_is_printed(model, printed)
    record = json.loads((run / "run.json").read_text())
    assert record["converged"]
    assert "<img" in (run / "report.html").read_text()

    succeeded(cli("simulate", "counterfactual", "--no-report"))
    for scenario in record["config"]["counterfactuals"]:
        assert list((run / "counterfactuals" / scenario).glob("*.csv"))

    drawn = succeeded(cli("bootstrap", "--draws", 2, "--jobs", 1, "--no-report", "--json"))
    findings = json.loads(drawn.stdout)["findings"]
    assert_findings_are_true(findings, run)
    for scenario in record["config"]["counterfactuals"]:
        assert any(f"scenario `{scenario}` " in finding["text"] for finding in findings)
    assert not unexplained_names(run)
    assert 3 <= len(findings) <= 6
    if shutil.which("pdflatex"):
        assert_latex_fits(run.rglob("*.tex"))
    estimates = pd.read_csv(run / "estimates.csv")
    draws = pd.read_csv(run / "bootstrap/draws.csv")
    assert list(draws.columns) == list(estimates["parameter"])
    assert not draws.iloc[0].equals(draws.iloc[1])

    evaluated = json.loads(
        succeeded(cli("evaluate", config, "--out", "at", "--json", "--no-report")).stdout
    )
    assert np.isfinite(evaluated["objective"])

    succeeded(
        cli("simulate", "montecarlo", config, "--replications", 2, "--jobs", 1, "--no-report")
    )
    assert pd.read_csv(run / "montecarlo/summary.csv")["rmse"].notna().any()


def test_data_schemas_are_current():
    folder = ROOT / "data_schemas"
    stored = {
        path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*.json")
    }
    assert stored == schema_files(), "run `make schemas`"
