"""Lasting changes to the small game and to chapter IV's, and the fits of that and the cars."""

import sys
from pathlib import Path

import pandas as pd
import yaml
from pyblp.data import BLP_PRODUCTS_LOCATION

import telecli
from benchmarks.harness import DEVICE, ROOT, Row, Timing, time_process

EXAMPLE = ROOT / "telecli/models/dynamic_oligopoly/example.yaml"
CHAPTER = ROOT / "configs/thacker2016_oligopoly_full_size.yaml"
AUTOMOBILES = ROOT / "benchmarks/cases/oligopoly_automobiles.yaml"
SUBSIDY = {"from": 19, "periods": 30, "lasting": {"change": {"entry_cost.mean": {"multiply": 0.8}}}}


def run(scratch: Path):
    small = scratch / "small.yaml"
    config = yaml.safe_load(EXAMPLE.read_text())
    del config["data"]
    small.write_text(yaml.safe_dump(config | {"counterfactuals": {"subsidy": SUBSIDY}}))
    telecli.estimate(small, out=scratch / "small", report=False)
    timing = _scenario(small, "subsidy", scratch / "small")
    long_run = pd.read_csv(scratch / "small/counterfactuals/subsidy/long_run.csv", index_col=0)
    assert long_run["change"]["firms"] > 0 > long_run["change"]["price"]
    yield Row("dynamic game, a lasting change to the small game, cold", timing, target="30 s")

    _automobiles().to_csv(scratch / "cars.csv", index=False)
    (scratch / "cars.yaml").write_text(AUTOMOBILES.read_text())
    timing = _cold(scratch / "cars", "estimate", scratch / "cars.yaml")
    yield Row("dynamic game, the automobiles, cold", timing, target="120 s")

    timing = _cold(scratch / "chapter", "estimate", CHAPTER)
    yield Row("dynamic game, chapter IV with random coefficients, cold", timing, target="300 s")
    timing = _scenario(CHAPTER, "dearer_releases", scratch / "chapter")
    yield Row(
        "dynamic game, a lasting change at the paper's size, cold", timing, target="180 s, 2 GB"
    )


def _automobiles() -> pd.DataFrame:
    cars = pd.read_csv(BLP_PRODUCTS_LOCATION).sort_values(["market_ids", "prices"])
    version = cars.groupby(["market_ids", "clustering_ids"]).cumcount()
    return cars.assign(product_ids=cars["clustering_ids"] + "-" + version.astype(str))


def _scenario(config: Path, name: str, out: Path) -> Timing:
    return _cold(out, "simulate", "counterfactual", config, "--scenario", name)


def _cold(out: Path, *arguments: object) -> Timing:
    options = ["--no-report", "--quiet", "--device", DEVICE, "--out", out]
    return time_process([sys.executable, "-m", "telecli", *arguments, *options], repeats=1)
