"""The limits that Linux and batch systems set on this process. A missing one is left out."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")
_CORE_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "PBS_NUM_PPN", "NCPUS", "NSLOTS")
_MEGABYTE = 2**20


def core_limits() -> list[int]:
    limits = [cores for name in _CORE_VARIABLES if (cores := _variable(name))]
    for group in _control_groups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for found in (_numbers(group / "cpu.max"), version_1):
            if len(found) == 2:  # no quota is written `max` or -1
                quota, period = found
                limits.append(math.ceil(quota / period))
    return limits


def shared_memory_limits() -> list[int]:
    """In bytes, for this process and all that it starts together."""
    cores = _variable("SLURM_CPUS_ON_NODE") or _variable("SLURM_CPUS_PER_TASK")
    granted = (_variable("SLURM_MEM_PER_NODE"), _variable("SLURM_MEM_PER_CPU") * cores)
    limits = [megabytes * _MEGABYTE for megabytes in granted if megabytes]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return limits


def own_memory_limits() -> list[int]:
    """`ulimit -v` and `-d`, which each process has to itself."""
    try:
        resource = import_module("resource")
    except ImportError:  # Windows
        return []
    kinds = (resource.RLIMIT_AS, resource.RLIMIT_DATA)
    limits = [soft for soft, _ in map(resource.getrlimit, kinds)]
    return [limit for limit in limits if limit != resource.RLIM_INFINITY]


def peak_memory() -> int:
    """The most bytes that this process has held; 0 where the system does not say."""
    peak = re.search(r"VmHWM:\s*(\d+) kB", _text(PROCESS / "status"))
    return int(peak[1]) * 1024 if peak else 0


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of each one above it, under cgroup v1 and v2."""
    for line in _text(PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        for root, mount in _mounts(controller if controllers else None):
            # A container may see its own group mounted as the top one.
            is_below = PurePosixPath(group).is_relative_to(root) and ".." not in group.split("/")
            own = PurePosixPath(group).relative_to(root) if is_below else PurePosixPath()
            yield from (mount / level for level in (own, *own.parents))


def _mounts(controller: str | None) -> Iterator[tuple[str, Path]]:
    """The group at the top of each mount, and where it is mounted. Version 2 has no controller."""
    for line in _text(PROCESS / "mountinfo").splitlines():
        place, _, file_system = line.partition(" - ")
        kind, *_, options = file_system.split()
        is_version_1 = kind == "cgroup" and controller in options.split(",")
        if is_version_1 or (kind == "cgroup2" and controller is None):
            _, _, _, root, mount, *_ = (word.replace(r"\040", " ") for word in place.split())
            yield root, Path(mount)


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _numbers(file: Path) -> list[int]:
    return [int(word) for word in _text(file).split() if word.isdecimal()]


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="replace")
    return ""
