"""A real Dask scheduler and workers, on the loopback interface."""

import json
import socket
import subprocess
import sys

import distributed
import pytest

import telecli
from telecli.workflows import cluster
from tests.workflows.batch import finish, results, start_bootstrap, stored_draws, wait_until

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(tmp_path):
    """Starts `dask` commands in a folder that holds neither config nor data."""
    (elsewhere := tmp_path / "elsewhere").mkdir()
    started = []

    def start(*arguments):
        line = [sys.executable, "-m", "dask", *map(str, arguments), *ON_LOOPBACK]
        started.append(subprocess.Popen(line, cwd=elsewhere, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_cluster_gives_the_serial_draws_though_worker_and_driver_are_killed(serial, dask, tmp_path):
    security = distributed.Security.temporary()
    (certificate := tmp_path / "certificate.pem").write_text(security.tls_client_cert)
    (key := tmp_path / "key.pem").write_text(security.tls_client_key)
    tls = ("--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key)
    note = tmp_path / "scheduler.json"
    dask("scheduler", "--port", 0, "--protocol", "tls", "--scheduler-file", note, *tls)
    wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
    address = json.loads(note.read_text())["address"]
    assert address.startswith("tls://")
    workers = [
        dask("worker", address, "--no-nanny", "--nthreads", threads, *tls) for threads in (1, 2)
    ]
    options = (serial.config, "--draws", serial.draws, "--scheduler", address, *tls)

    driver = start_bootstrap(*options)
    wait_until(lambda: len(stored_draws()) >= 5)
    driver.kill()
    driver.communicate()
    driver, done = start_bootstrap(*options), len(stored_draws())
    wait_until(lambda: len(stored_draws()) >= done + 20)
    workers[0].kill()
    assert len(stored_draws()) < serial.draws
    assert "Resuming" in finish(driver)
    assert results() == serial.results
    assert not any(path.suffix in (".csv", ".npz") for path in (tmp_path / "elsewhere").rglob("*"))


def test_a_scheduler_that_dies_ends_the_command(serial, dask, cli, monkeypatch, tmp_path):
    scheduler = dask("scheduler", "--port", 0, "--scheduler-file", note := tmp_path / "note.json")
    wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
    monkeypatch.setattr(cluster, "SECONDS_BETWEEN_LOOKS", 0.2)
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 5)
    monkeypatch.setattr(cluster, "inform", lambda no_worker_yet: scheduler.kill())
    address = json.loads(note.read_text())["address"]
    outcome = cli("bootstrap", serial.config, "--scheduler", address, "--no-report")
    assert outcome.exit_code == 3
    assert "The cluster was lost" in outcome.stderr


def test_an_address_with_no_scheduler_is_bad_input(serial, monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # reserved, and not listening
        with pytest.raises(telecli.InputError, match="no Dask scheduler answers"):
            telecli.bootstrap(
                serial.config, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}", report=False
            )


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"tls_cert": "c.pem"}, "needs `--scheduler`, `--tls-ca-file`"),
        ({"tls_ca_file": "c.pem", "tls_cert": "c.pem"}, "cannot use `c.pem`"),
        ({}, "also needs that cluster's `--tls-ca-file`"),
    ],
)
def test_missing_credentials_are_bad_input(serial, monkeypatch, files, message):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 1)
    with socket.socket() as ours, pytest.raises(telecli.InputError, match=message):
        ours.bind(("127.0.0.1", 0))
        address = f"tls://127.0.0.1:{ours.getsockname()[1]}"
        telecli.bootstrap(serial.config, scheduler=address, report=False, **files)
