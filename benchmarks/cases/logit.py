"""Whole processes, from CSV to standard errors; ours also write their derived tables."""

import json
from collections.abc import Iterator
from pathlib import Path

import yaml

import telecli
from benchmarks.downloads import electricity
from benchmarks.harness import Row, time_beside_peer, time_cold, time_python

ATTRIBUTES = ["pf", "cl", "loc", "wk", "tod", "seas"]
ELECTRICITY = {
    "long": {"occasion": "chid", "alternative": "alt"},
    "panel": "id",
    "individual": "0",
    "alternative": " + ".join(ATTRIBUTES),
    "random": dict.fromkeys(ATTRIBUTES, "normal"),
}
TRAITS = "income size college married urban male black asian other age year age:income age:college"
# xlogit runs fastest when malloc keeps the memory that it frees.
KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**36)}


def run(scratch: Path) -> Iterator[Row]:
    yield from _electricity(scratch)
    yield from _households(scratch)
    yield from _growth(scratch)


def _beside(case: str, config: Path, name: str, script: list, target: str) -> Iterator[Row]:
    cold, warm, peer = time_beside_peer(
        ["estimate", config, "--no-report"], lambda: time_python(*script, repeats=1, **KEEP_MEMORY)
    )
    ours, theirs = (json.loads(run.stdout)["objective"] for run in (cold, peer))
    assert abs(ours - theirs) < 0.001, (ours, theirs)
    yield Row(f"{case}, cold", cold, name, peer, target)
    yield Row(f"{case}, warm", warm, name, peer)


def electricity_config(scratch: Path, draws: int) -> Path:
    electricity().to_csv(table := scratch / "electricity.csv", index=False)
    settings = {"model": "logit", "data": {"choices": table.name}, "spec": ELECTRICITY}
    config = scratch / "electricity.yaml"
    config.write_text(yaml.safe_dump(settings | {"estimation": {"draws": draws, "starts": 1}}))
    return config


def _electricity(scratch: Path) -> Iterator[Row]:
    for draws, target in ((600, "2x"), (1500, "4x")):
        config, table = electricity_config(scratch, draws), scratch / "electricity.csv"
        peer = ["benchmarks.peers.xlogit_electricity", table, draws]
        case = f"electricity mixed logit, {draws:,} draws"
        yield from _beside(case, config, "xlogit", peer, f"{target}, half the memory")


def _households(scratch: Path) -> Iterator[Row]:
    spec = {"base": "land", "individual": " + ".join(["1", *TRAITS.split()])}
    settings = {"model": "logit", "spec": spec, "simulate": {"occasions": 296_000}}
    folder = telecli.simulate_data(settings, out=scratch / "households").folder
    peer = ["benchmarks.peers.statsmodels_logit", folder / "choices.csv", *TRAITS.split()]
    case = "multinomial logit, 296,000 rows"
    yield from _beside(case, folder / "synthetic.yaml", "statsmodels", peer, "1x")


def _growth(scratch: Path) -> Iterator[Row]:
    labels = list("abcdefghij")
    own = {f"{label}.{term}": 0.1 for label in labels[1:] for term in ("const", "income")}
    settings = {
        "model": "logit",
        "spec": {"individual": "1 + income", "alternative": "price + quality"},
        "estimation": {"covariance": "robust"},
        "parameters": own | {"common.price": -1.0, "common.quality": 0.5},
    }
    for size in (100_000, 1_000_000):
        simulate = {"simulate": {"occasions": size, "alternatives": labels}}
        folder = telecli.simulate_data(settings | simulate, out=scratch / f"choosers_{size}").folder
        cold = time_cold("estimate", folder / "synthetic.yaml", "--no-report")
        yield Row(f"logit, {size:,} choosers by 10 alternatives, cold", cold, target="linear")
