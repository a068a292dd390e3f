"""Projects of all eight models, as the first release left them, in a place that it never saw.

The archive holds each model's `init` example, on synthetic data, after `estimate` and
`simulate counterfactual`, less its result tables above 50 kB. Never write it again: add another.
"""

import tarfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli.workflows.targets import find_target
from tests.support import ROOT

RELEASED_MODELS = [
    "blp",
    "connection_demand",
    "durable_goods",
    "dynamic_oligopoly",
    "household_game",
    "logit",
    "nonlinear_pricing",
    "time_varying_logit",
]


@pytest.fixture(scope="module")
def projects(tmp_path_factory):
    folder = tmp_path_factory.mktemp("moved")
    with tarfile.open(ROOT / "tests/runs/format_1_models.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(params=RELEASED_MODELS)
def run(request, projects):
    return projects / request.param / "results" / request.param


def test_a_released_run_opens_reports_and_is_current(run, caplog):
    stored = telecli.load_run(run)
    written = pd.read_csv(run / "estimates.csv", dtype=str)
    assert stored.parameters == dict(
        zip(written["parameter"], map(float, written["estimate"]), strict=True)
    )
    assert len(telecli.report([run]).tables["comparison"]) >= len(written)
    target = find_target(run, None, (), None, None, "cpu")
    assert target.study.loaded.origin.path == run.parents[1] / f"{run.name}.yaml"
    assert not caplog.text


@pytest.mark.validation
def test_a_released_run_gives_its_scenarios_again_and_a_bootstrap(run):
    stored, record = telecli.load_run(run).tables, (run / "run.json").read_bytes()
    result = telecli.counterfactual(run, report=False)
    assert result.converged
    released = [name for name in stored if name.startswith("counterfactuals/")]
    assert released
    for name in released:
        numbers = stored[name].select_dtypes("float")
        again = result.tables[name.removeprefix("counterfactuals/")]
        if "statistic" in again:  # a later version may report more of them
            again = again[again["statistic"].isin(stored[name]["statistic"])]
        again = again[numbers.columns]
        assert_allclose(again.to_numpy(float), numbers, rtol=1e-5, atol=1e-8, err_msg=name)

    drawn = telecli.bootstrap(run, draws=2, jobs=1, report=False)
    assert drawn.converged
    assert np.isfinite(drawn.tables["draws"]).all(axis=None)
    assert telecli.report([run], errors="bootstrap").converged
    assert (run / "run.json").read_bytes() == record
