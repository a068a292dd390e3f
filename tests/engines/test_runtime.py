"""Threads, and what can be shown of the GPU path without a GPU."""

import json
import subprocess
import sys
from functools import cache

import jax
import numpy as np
import pytest
import yaml

import telecli
from telecli.engines import runtime, shards
from telecli.models.registry import MODELS
from telecli.resources import importing_on_spare_core
from tests.support import ROOT, example_study


def test_block_sizes_follow_the_device(monkeypatch):
    on_cpu = runtime.block_size(1000, 10**6), shards.shard_count(10**4)
    for module in (runtime, shards):
        monkeypatch.setattr(module, "current_platform", lambda: "gpu")
    assert runtime.block_size(1000, 10**6) > 500 * on_cpu[0]
    assert (on_cpu[1], shards.shard_count(10**4)) == (16, 1)


def test_an_import_on_the_spare_core_ends_with_its_block(monkeypatch, tmp_path):
    # One that ran on would deadlock with threadpoolctl, which the next block may call.
    (tmp_path / "slow_to_import.py").write_text("import time\ntime.sleep(0.3)\nloaded = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PJRT_NPROC", "2")
    with importing_on_spare_core("slow_to_import"):
        pass
    assert sys.modules.pop("slow_to_import").loaded


def test_arrays_and_threads_use_the_chosen_device():
    with runtime.on_device("cpu") as platform:
        chosen = jax.config.jax_default_device
        placed = shards.map_on_cores(runtime.to_device, [np.ones(3)] * 4)
    assert platform == "cpu"
    assert all(array.devices() == {chosen} and array.dtype == np.float64 for array in placed)


@pytest.mark.parametrize("model", ["logit", "blp", "connection_demand", "durable_goods"])
def test_a_longer_search_moves_no_more_data(model, monkeypatch):
    config = yaml.safe_load((ROOT / f"telecli/models/{model}/example.yaml").read_text())
    tables, put, moved = telecli.simulate_data(config).tables, jax.device_put, []

    def counting(arrays):
        moved[-1] += sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(arrays))
        return put(arrays)

    monkeypatch.setattr(jax, "device_put", counting)
    for iterations in (1, 2):
        moved.append(0)
        telecli.estimate(
            config, data=tables, overrides={"estimation.max_iterations": iterations}, report=False
        )
    assert moved[0] == moved[1] > 0


@cache
def fitted_as_on_a_gpu():
    """Every kernel of every fit has been lowered for CUDA by the time this returns."""
    command = [sys.executable, "-m", "tests.engines.pretend_gpu", *MODELS]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return {record["model"]: record for record in map(json.loads, done.stdout.splitlines())}


@pytest.mark.parametrize("model", MODELS)
def test_the_code_for_a_gpu_gives_the_cpus_answer(model):
    study = example_study(model)
    on_cpu = study.model.estimate(study.problem).objective
    assert fitted_as_on_a_gpu()[model]["objective"] == pytest.approx(on_cpu, rel=1e-8)


@pytest.mark.parametrize("model", [name for name in MODELS if name != "dynamic_oligopoly"])
def test_a_search_leaves_its_data_on_the_device(model):
    """The dynamic game has no such search: it sends each path's first state, once."""
    fed_random_numbers = ("advance", "draw_paths")
    repeated = [
        kernel
        for kernel in fitted_as_on_a_gpu()[model]["kernels"]
        if kernel["calls"] > 2 and kernel["name"] not in fed_random_numbers
    ]
    assert repeated
    for kernel in repeated:  # what is sent depends on the parameters
        assert kernel["sent"] < kernel["resident"] / 3, kernel
    resident = max(kernel["resident"] for kernel in repeated)
    assert (
        fitted_as_on_a_gpu()[model]["placed"] < 4 * resident
    )  # once, or once for each of three users
