"""The cores, memory and devices that a job was given."""

import os
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from telecli import limits, resources
from telecli.workflows import executors
from tests.support import small_study

GB = 2**30
UNLIMITED = "9223372036854771712"


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """64 cores and 256 GB. Writes the files in which Linux would describe this process."""
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: set(range(64)))
    pages, usual = 256 * GB // os.sysconf("SC_PAGE_SIZE"), os.sysconf
    monkeypatch.setattr("os.sysconf", lambda key: pages if key == "SC_PHYS_PAGES" else usual(key))
    monkeypatch.setattr("os.environ", {})
    monkeypatch.setattr(limits, "PROCESS", tmp_path)

    def write(files):
        for name, text in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(f"{text}\n".replace("HERE", str(tmp_path)))

    return write


VERSION_2 = {
    "cgroup": "0::/slurm/job/step",
    "mountinfo": "1 0 8:1 / / rw - ext4 /dev/a rw\n2 1 0:2 / HERE/v2 rw shared:4 - cgroup2 none rw",
    "v2/slurm/job/step/memory.max": "max",
    "v2/slurm/job/step/cpu.max": "250000 100000",
    "v2/slurm/job/memory.max": 8 * GB,
    "v2/slurm/job/cpu.max": "max 100000",
    "v2/slurm/memory.max": 100 * GB,
    "v2/slurm/other/memory.max": GB,
}
VERSION_1 = {
    "cgroup": "5:memory:/job/step\n4:cpu,cpuacct:/job\n3:cpuset:/other\n0::/",
    "mountinfo": "2 1 0:2 / HERE/m rw - cgroup cgroup rw,memory\n"
    "3 1 0:3 / HERE/c rw - cgroup cgroup rw,cpu,cpuacct",
    "m/job/step/memory.limit_in_bytes": UNLIMITED,
    "m/job/memory.limit_in_bytes": 8 * GB,
    "c/job/cpu.cfs_quota_us": 300000,
    "c/job/cpu.cfs_period_us": 100000,
    "c/cpu.cfs_quota_us": -1,
    "c/cpu.cfs_period_us": 100000,
}
CONTAINER = VERSION_1 | {
    "cgroup": "5:memory:/box/7\n4:cpu,cpuacct:/box/7",
    "mountinfo": "2 1 0:2 /box/7 HERE/m/job rw - cgroup cgroup rw,memory\n"
    "3 1 0:3 /box/7 HERE/c/job rw - cgroup cgroup rw,cpu,cpuacct",
}


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1, CONTAINER])
def test_limits_come_from_our_own_cgroup_and_those_above_it(machine, files):
    assert (resources.available_cores(), resources.available_memory()) == (64, 256 * GB)
    machine(files)
    assert (resources.available_cores(), resources.available_memory()) == (3, 8 * GB)


def test_ulimit_bounds_each_process_and_slurm_all_together(machine, monkeypatch):
    unlimited = resource.RLIM_INFINITY
    soft = {resource.RLIMIT_AS: 5 * GB}
    monkeypatch.setattr("resource.getrlimit", lambda kind: (soft.get(kind, unlimited), unlimited))
    assert (resources.available_memory(), resources.workers_that_fit(2 * GB)) == (5 * GB, 64)
    monkeypatch.setattr("os.environ", {"SLURM_CPUS_ON_NODE": "16", "SLURM_MEM_PER_CPU": "1024"})
    machine({"status": "VmHWM:\t 2097152 kB"})
    assert resources.workers_that_fit(2 * GB) == 6  # 90% of 16 GB, less our own 2
    assert resources.workers_that_fit(100 * GB) == 1


@pytest.mark.parametrize(("jobs", "pools"), [(None, [13, 3]), (20, [20])])
def test_the_default_workers_shrink_to_what_the_draws_need(machine, monkeypatch, jobs, pools):
    machine(VERSION_2 | {"v2/slurm/job/step/cpu.max": "max 100000", "status": "VmHWM: 524288 kB"})
    started = []

    class Pool(ThreadPoolExecutor):
        def __init__(self, workers, env, **options):
            assert env["JAX_PLATFORMS"] == "cpu"
            started.append(workers)
            super().__init__(1)

        def shutdown(self, kill_workers):
            super().shutdown()

    monkeypatch.setattr("loky.ProcessPoolExecutor", Pool)
    monkeypatch.setattr(executors.worker, "run_local", lambda draw: ({}, 2 * GB))
    finished = executors.on_this_machine(SimpleNamespace(device="cpu"), list(range(50)), jobs)
    assert sorted(draw for draw, _ in finished) == list(range(50))
    assert started == pools


WITH_A_MOCK_GPU = """
import importlib, pathlib
import telecli
from jax._src import xla_bridge
from telecli.models import registry

started = []
xla_bridge.register_backend_factory("mock_gpu", lambda: started.append(True), priority=500)
for model in registry.MODELS:
    registry.load_model(model)
telecli.estimate("small.yaml", device="cpu", report=False)
telecli.bootstrap(device="cpu", draws=2, jobs=1, report=False)
assert not started
pathlib.Path("jax_plugins").mkdir()  # where JAX's GPU support would be installed
importlib.invalidate_caches()
telecli.counterfactual(device="auto", report=False)
assert started
"""


def test_the_cpu_starts_no_gpu_until_the_session_asks_for_one(monkeypatch):
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    small_study()
    subprocess.run([sys.executable, "-c", WITH_A_MOCK_GPU], check=True)
