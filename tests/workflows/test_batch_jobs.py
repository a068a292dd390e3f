"""`jobqueue`, against mock batch systems that also fail. Dask is real, on loopback."""

import os
import signal
import socket
import ssl
import stat
import sys
from contextlib import contextmanager
from pathlib import Path

import dask
import psutil
import pytest

import telecli
from telecli.config.base import JobQueue
from telecli.messages import showing_progress
from telecli.workflows import cluster
from telecli.workflows.batch import jobs as jobs_module
from telecli.workflows.batch.jobs import Jobs
from telecli.workflows.batch.scripts import job_script
from telecli.workflows.batch.systems import SYSTEMS
from tests.workflows.batch import results, wait_until

QUEUE = ["jobqueue={system: slurm, interface: lo}"]
LOGS = Path("/study/my logs")
COUNTED = "echo >> submitted; id=$((100 + $(wc -l < submitted)))\n"
ACCEPTS = {
    "slurm": {"sbatch": COUNTED + 'echo "site note: 4 jobs left"; echo "Submitted batch job $id"'},
    "pbs": {"qsub": COUNTED + "echo $id.server"},
    "sge": {"qsub": COUNTED + 'echo "Your job $id (\\"telecli\\") has been submitted"'},
}


@pytest.fixture
def mocks(monkeypatch, tmp_path):
    """Writes shell scripts, which come before any real batch system on the PATH."""
    (programs := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{programs}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(cluster, "SECONDS_BETWEEN_LOOKS", 0.2)
    monkeypatch.setattr(cluster, "SECONDS_TO_FETCH", 1)

    def write(**scripts):
        for name, text in scripts.items():
            (programs / name).write_text(f"#!/bin/bash\n{text}\n")
            (programs / name).chmod(0o755)

    write(**dict.fromkeys(["sbatch", "qsub", "squeue", "qstat"], "exit 1"))
    write(**dict.fromkeys(["scancel", "qdel"], 'echo "$@" >> cancelled'))
    return write


def script_of(system, device="cpu", **settings):
    settings = {"cores": 4, "memory": "8GiB", "walltime": "1-02:00:00"} | settings
    queue = JobQueue(system=system, queue="short", account="econ", interface="lo", **settings)
    return job_script(queue, device, "tls://127.0.0.1:1", Path("/study/my keys"), LOGS, "w")


DIRECTIVES = {
    "slurm": ["-p short", "-A econ", "--cpus-per-task=4", "--mem=8G", "-t 1-02:00:00"],
    "pbs": ["-q short", "-A econ", "-l select=1:ncpus=4:mem=8192MB", "-l walltime=26:00:00"],
    "sge": ["-q short", "-P econ", "-pe smp 4", "-l mem_free=2048M", "-l h_rt=26:00:00"],
}


@pytest.mark.parametrize(("system", "mark"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$")])
def test_job_script(system, mark):
    script = script_of(system)
    assert {f"{mark} {directive}" for directive in DIRECTIVES[system]} <= set(script.splitlines())
    for part in (
        f'{mark} -o "{LOGS}/',
        "export PJRT_NPROC=1",
        "export JAX_PLATFORMS=cpu",
        "--nthreads 1",
        "--nworkers 4",
        "--tls-key '/study/my keys/key.pem'",
        sys.executable,
    ):
        assert part in script
    assert "JAX_PLATFORMS" not in script_of(system, device="gpu")


def test_a_sites_own_settings_are_kept():
    site = {"job-script-prologue": ["module load x"], "job-extra-directives": ["-pe shm 4"]}
    with dask.config.set({f"jobqueue.sge.{name}": value for name, value in site.items()}):
        script = script_of("sge", memory_resource="h_vmem")
    assert {"module load x", "#$ -pe shm 4", "#$ -l h_vmem=2048M"} <= set(script.splitlines())
    assert "smp" not in script


@pytest.mark.parametrize("key", ["queue", "parallel_environment", "memory_resource"])
def test_a_queue_setting_cannot_smuggle_a_command(key):
    with pytest.raises(ValueError, match="pattern"):
        JobQueue(system="slurm", **{key: "short\ntouch ran"})


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def started(system="slurm", count=1, clock=None):
    jobs = Jobs(SYSTEMS[system], count, lambda name: "", LOGS, clock or Clock())
    jobs.start()
    return jobs


def submissions():
    return len(Path("submitted").read_text())


SGE_ROW = "echo 'job-ID prior name user state'; echo '  101 0.5 telecli ann {} 01/01/2026 1'"
PBS_ROW = "echo 'Job id Name User Time Use S Queue'; echo '101.server telecli ann 0 {} short'"


@pytest.mark.parametrize(
    ("system", "answer"),
    [
        ("slurm", "echo '101 PENDING (Priority)'"),
        ("slurm", "[[ $SQUEUE_STATES ]] || echo '101 RUNNING (None)'"),
        ("pbs", PBS_ROW.format("Q")),
        ("sge", SGE_ROW.format("qw")),
    ],
)
def test_queued_jobs_are_no_failure(mocks, monkeypatch, system, answer):
    monkeypatch.setenv("SQUEUE_STATES", "FAILED")
    mocks(**ACCEPTS[system], squeue=answer, qstat=answer)
    jobs = started(system, clock=(clock := Clock()))
    for _ in range(3):
        clock.now += 86_400
        jobs.look(workers=0)
    jobs.cancel()
    assert (submissions(), Path("cancelled").read_text()) == (1, "101\n")


@pytest.mark.parametrize(
    ("system", "answer"),
    [
        ("slurm", "echo '1010 RUNNING (None)'"),
        ("slurm", "echo '101 TIMEOUT (TimeLimit)'"),
        ("slurm", "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1"),
        ("pbs", PBS_ROW.format("C")),
        ("pbs", "echo 'qstat: 101.server Job has finished, use -x or -H' >&2; exit 35"),
        ("sge", "true"),
        ("sge", SGE_ROW.format("Eqw")),
    ],
)
def test_jobs_that_end_without_a_draw_are_a_failure(mocks, system, answer):
    mocks(**ACCEPTS[system], squeue=answer, qstat=answer)
    jobs = started(system)
    jobs.look(workers=0)
    with pytest.raises(telecli.NotConvergedError, match=f"without finishing.*are kept.*{LOGS}"):
        jobs.look(workers=0)
    assert submissions() == 1


def test_jobs_that_finish_draws_are_submitted_again_but_not_for_ever(mocks):
    mocks(**ACCEPTS["slurm"], squeue="true")
    jobs = started()
    with pytest.raises(telecli.NotConvergedError, match="ended 11 times"):
        for _ in range(100):
            jobs.note_draw()
            jobs.look(workers=0)
    assert submissions() == 1 + jobs_module.MOST_RESUBMISSIONS


def test_a_silent_batch_system_is_borne_for_a_while(mocks):
    mocks(**ACCEPTS["slurm"], squeue="echo 'Socket timed out' >&2; exit 1")
    jobs = started(clock=(clock := Clock()))
    clock.now = 1000
    jobs.look(workers=1)
    clock.now += 60
    jobs.look(workers=0)
    clock.now += 20
    with pytest.raises(telecli.NotConvergedError, match="Socket timed out"):
        jobs.look(workers=0)


def test_jobs_past_a_users_limit_are_done_without(mocks, caplog):
    mocks(sbatch=COUNTED + "((id < 103)) && echo $id || { echo QOSMaxSubmit >&2; exit 1; }")
    started(count=5).cancel()
    assert "Only 2 of 5 jobs were accepted. `sbatch` says: QOSMaxSubmit" in caplog.text
    assert Path("cancelled").read_text() == "101 102\n"


@pytest.mark.parametrize(
    ("programs", "code", "message"),
    [
        ({"sbatch": "echo 'invalid partition' >&2; exit 1"}, 2, "invalid partition"),
        (ACCEPTS["slurm"] | {"squeue": "true"}, 3, "run/.telecli/logs"),
    ],
)
def test_a_refused_or_stillborn_job_ends_the_command(serial, cli, mocks, programs, code, message):
    mocks(**programs)
    outcome = cli("bootstrap", serial.config, "--out", "run", "--no-report", "--set", *QUEUE)
    assert outcome.exit_code == code
    assert message in outcome.stderr
    assert not list(Path("run").rglob("*.pem"))


def is_gone(job):
    return not psutil.pid_exists(job) or psutil.Process(job).status() == psutil.STATUS_ZOMBIE


def listening_ports(processes):
    sockets = [found for process in processes for found in process.net_connections()]
    return {found.laddr for found in sockets if found.status == psutil.CONN_LISTEN}


def assert_wants_our_key(address):
    """The port speaks TLS, as no HTTP server would, and drops a client without a certificate."""
    assert address.ip == "127.0.0.1"
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with context.wrap_socket(socket.create_connection(address, timeout=60)) as connection:
        try:
            answer = connection.recv(1)  # Dask would greet a client that it accepts
        except (ssl.SSLError, ConnectionError):
            answer = b""
    assert not answer


def test_private_jobs_give_the_serial_draws_though_they_reach_their_walltime(serial, mocks):
    mocks(
        sbatch='cp "$1" job; setsid bash job &>>job.log </dev/null &\necho $! | tee -a job.ids',
        squeue='id=$(tail -1 job.ids); grep -qs "^State:.[^Z]" /proc/$id/status && echo $id; true',
        scancel="kill -9 -- -$1",
    )
    others, draws = listening_ports([psutil.Process()]), []

    def job_ids():
        return [int(word) for word in Path("job.ids").read_text().split()]

    def inspect_and_end_the_job():
        job = psutil.Process(job_ids()[0])
        processes = [psutil.Process(), job, *job.children(recursive=True)]
        try:
            job_ports = listening_ports(processes) - others
            assert len(job_ports) == 3  # of the scheduler, the worker and its nanny
            for address in job_ports:
                assert_wants_our_key(address)
        finally:
            os.killpg(job.pid, signal.SIGKILL)
        (key,) = Path("run").rglob("key.pem")
        assert [stat.S_IMODE(path.stat().st_mode) for path in (key, key.parent)] == [0o600, 0o700]

    @contextmanager
    def watch(label, total):
        def advance(steps):
            draws.append(steps)
            if len(draws) == 1:  # the first draw runs alone, so all the others are still to do
                inspect_and_end_the_job()

        yield advance if label == "Bootstrap draws" else lambda steps: None

    with showing_progress(watch):
        telecli.bootstrap(
            serial.config, draws=serial.draws, overrides=QUEUE, out="run", report=False
        )
    assert results() == serial.results
    assert len(job_ids()) == 2
    wait_until(lambda: all(map(is_gone, job_ids())))
    assert not list(Path("run").rglob("*.pem"))
