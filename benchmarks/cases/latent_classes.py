"""Swissmetro with two classes and 20 starts, from the raw file to standard errors."""

import json
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.downloads import save_swissmetro
from benchmarks.harness import Row, time_beside_peer, time_cold, time_python

STARTS = 20
KEEP = "((PURPOSE == 1) | (PURPOSE == 3)) & (CHOICE != 0)"
SPEC = {
    "choice": "CHOICE",
    "alternatives": {1: "train", 2: "sm", 3: "car"},
    "base": "sm",
    "variables": {
        "pays": "GA == 0",
        "time": {"train": "TRAIN_TT/100", "sm": "SM_TT/100", "car": "CAR_TT/100"},
        "cost": {"train": "TRAIN_CO*pays/100", "sm": "SM_CO*pays/100", "car": "CAR_CO/100"},
        "av": {"train": "TRAIN_AV", "sm": "SM_AV", "car": "CAR_AV"},
    },
    "alternative": "time + cost",
    "availability": "av",
    "price": "cost",
    "panel": "ID",
    "classes": {"count": 2, "membership": "1 + MALE"},
}


def _config(table: Path) -> Path:
    data = {"choices": {"path": table.name, "keep": KEEP}}
    settings = {"model": "logit", "data": data, "spec": SPEC, "estimation": {"starts": STARTS}}
    config = table.with_suffix(".yaml")
    config.write_text(yaml.safe_dump(settings, sort_keys=False))
    return config


def run(scratch: Path) -> Iterator[Row]:
    table = scratch / "swissmetro.csv.gz"
    save_swissmetro(table)
    cold, warm, peer = time_beside_peer(
        ["estimate", _config(table), "--no-report"],
        lambda: time_python("benchmarks.peers.lcl_swissmetro", table, STARTS, repeats=1),
        peer_repeats=1,
    )
    ours = json.loads(cold.stdout)["objective"]
    theirs = json.loads(peer.stdout.splitlines()[-1])["objective"]  # it also prints its progress
    assert abs(ours - theirs) < 0.001, (ours, theirs)
    yield Row("Swissmetro, two classes, 20 starts, cold", cold, "LCL", peer, "5x, 8 s, 600 MB")
    yield Row("Swissmetro, two classes, 20 starts, warm", warm, "LCL", peer)
    trips = pd.read_csv(table)
    for copies in (10, 40):
        larger = scratch / f"swissmetro_{copies}.csv"
        people = (trips.assign(ID=trips["ID"] + 10_000 * n) for n in range(copies))
        pd.concat(people).to_csv(larger, index=False)
        cold = time_cold("estimate", _config(larger), "--no-report")
        yield Row(f"the same on {copies} copies of its people, cold", cold, target="linear")
