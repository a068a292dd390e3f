"""What can be shown of the GPU path without a GPU."""

import jax
import numpy as np
import pytest
import yaml

import telecli
from telecli.engines import runtime, shards
from tests.support import ROOT


def test_block_sizes_follow_the_device(monkeypatch):
    on_cpu = runtime.block_size(1000, 10**6), shards.shard_count(10**4)
    for module in (runtime, shards):
        monkeypatch.setattr(module, "current_platform", lambda: "gpu")
    assert runtime.block_size(1000, 10**6) > 500 * on_cpu[0]
    assert (on_cpu[1], shards.shard_count(10**4)) == (16, 1)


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
