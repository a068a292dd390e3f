"""BLP beside pyblp: whole processes, from CSV to standard errors."""

import json
import math
from pathlib import Path

import yaml

import telecli
from benchmarks.harness import REPEATS, Row, Timing, time_beside_peer, time_cold, time_python
from benchmarks.peers.blp_specs import AUTOMOBILES, NEVO

PEER = "benchmarks.peers.blp_pyblp"
NO_PAIRS = {"report": {"pairwise": False}}  # pyblp is not asked for any elasticities
SIMULATED = NO_PAIRS | {
    "model": "blp",
    "spec": {"linear": "1 + prices + x + y + z", "random": "0 + x + y + z"},
    "estimation": {"steps": 1, "start": {f"sigma.{name}": 0.5 for name in "xyz"}},
    "parameters": {"linear.const": -1, "linear.prices": -2}
    | {f"{block}.{name}": 1 for block in ("linear", "sigma") for name in "xyz"},
    "simulate": {"markets": 1000, "products": 50, "presence": 1, "agents": 200},
}


def run(scratch: Path):
    yield from _pair(scratch, "Nevo's cereals", NEVO, ["nevo"], ("3x", "5x"))
    yield _bootstrap(scratch)
    name = "automobiles, joint supply"
    yield from _pair(scratch, name, AUTOMOBILES | NO_PAIRS, ["automobiles"], ("20x", "20x"))
    folder = telecli.simulate_data(SIMULATED, out=scratch / "simulated").folder
    config = SIMULATED | {"data": {t: str(folder / f"{t}.csv") for t in ("products", "agents")}}
    yield from _pair(scratch, "BLP, 50,000 products", config, ["simulated", folder], ("10x", "10x"))


def _written(scratch, config):
    (path := scratch / "blp.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return path


def _pair(scratch, name, config, arguments, targets):
    *ours, peer = time_beside_peer(
        ["estimate", _written(scratch, config), "--no-report"],
        lambda: time_python(PEER, *arguments, repeats=1),
        peer_repeats=1 if arguments == ["automobiles"] else REPEATS,  # minutes each
    )
    objectives = (json.loads(timing.stdout)["objective"] for timing in (ours[0], peer))
    assert math.isclose(*objectives, rel_tol=1e-4)
    label = "pyblp" if arguments == ["automobiles"] else "tuned pyblp"
    for cache, timing, target in zip(("cold", "warm"), ours, targets, strict=True):
        yield Row(f"{name}, {cache}", timing, label, peer, target)


def _bootstrap(scratch):
    path = _written(scratch, NEVO)
    ours = time_cold("bootstrap", path, "--draws", 100, "--no-report", repeats=REPEATS)
    assert json.loads(ours.stdout)["converged"]
    peer = json.loads(time_python(PEER, "refits", repeats=1).stdout)
    scaled = Timing(100 * peer["refit_seconds"])
    return Row(
        "Nevo, 100 bootstrap refits, cold", ours, "tuned pyblp, 5 refits x 20", scaled, "50x"
    )
