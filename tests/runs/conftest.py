import shutil
from pathlib import Path

import pytest

import telecli
from tests.support import ROOT, small_study


@pytest.fixture(scope="session")
def finished_project(tmp_path_factory):
    """Laid out as tests/runs/format_1 is: small.yaml, choices.csv and run."""
    folder = tmp_path_factory.mktemp("project")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        telecli.bootstrap(small_study(rows=80), draws=3, jobs=1, out="run", report=False)
        telecli.counterfactual(report=False)
    return folder


@pytest.fixture(params=["current", "released"])
def project(request, finished_project):
    """A copy of a project whose run has a bootstrap and a scenario."""
    source = finished_project if request.param == "current" else ROOT / "tests/runs/format_1"
    return Path(shutil.copytree(source, "project")).resolve()
