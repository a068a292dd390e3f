from types import SimpleNamespace

import pytest

import telecli
from tests.support import small_study
from tests.workflows.batch import results


@pytest.fixture(scope="session")
def serial(tmp_path_factory):
    """An unbroken run in one process, which every other way of running must equal to the bit."""
    folder = tmp_path_factory.mktemp("serial")
    config, draws = small_study(folder), 150
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        telecli.bootstrap(config, draws=draws, jobs=1, out="run", report=False)
    return SimpleNamespace(config=config, draws=draws, results=results(folder / "run"))
