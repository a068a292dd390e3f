import subprocess
import sys

import pytest


@pytest.fixture(autouse=True)
def in_temporary_folder(tmp_path, monkeypatch):
    """Workflows write to results/ in the current folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli():
    """Runs a command in this process, and returns its exit_code, stdout and stderr."""
    from typer.testing import CliRunner

    from telecli.cli.app import app

    def invoke(*arguments):
        return CliRunner().invoke(app, [str(part) for part in arguments], catch_exceptions=False)

    return invoke


@pytest.fixture
def command():
    """Runs a command in a process of its own."""

    def run(*arguments, **options):
        line = [sys.executable, "-m", "telecli", *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True, check=False, **options)

    return run
