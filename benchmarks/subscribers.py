"""A carrier's synthetic subscriber table: five plans, written in pieces to any length."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import yaml
from pyarrow import csv

PLANS = np.array(["basic", "data", "family", "max", "prepaid"])
REGIONS = np.array(["east", "north", "south", "west"])
SPEC = {"individual": "1 + age + income + region", "alternative": "price + gigabytes"}
_PIECE = 500_000


def write_subscribers(folder: Path, rows: int) -> Path:
    """Returns the config of a wide logit on the table."""
    rng, table = np.random.default_rng(0), folder / f"subscribers_{rows}.csv"
    with table.open("wb") as file:
        for start in range(0, rows, _PIECE):
            piece = _piece(start, min(_PIECE, rows - start), rng)
            file.write(b"" if start else ",".join(piece.column_names).encode() + b"\n")
            csv.write_csv(piece, file, csv.WriteOptions(include_header=False, quoting_style="none"))
    config = table.with_suffix(".yaml")
    config.write_text(
        yaml.safe_dump({"model": "logit", "data": {"choices": table.name}, "spec": SPEC})
    )
    return config


def _piece(start: int, count: int, rng: np.random.Generator) -> pa.Table:
    age, income = rng.integers(18, 85, count), rng.lognormal(3.5, 0.6, count).round(1)
    region, level = rng.integers(len(REGIONS), size=count), np.arange(len(PLANS))[:, None]
    price = (15 + 8 * level + rng.uniform(0, 12, (len(PLANS), count))).round(2)
    gigabytes = (1 + level) * rng.integers(1, 9, (len(PLANS), count))
    by_trait = level * (0.4 - 0.008 * age + 0.003 * income + 0.05 * region)
    utility = by_trait - 0.07 * price + 0.04 * gigabytes + rng.gumbel(size=price.shape)
    columns = {
        "subscriber": 700_000_000 + start + np.arange(count),
        "tenure": rng.integers(1, 120, count),  # as in any real table, some columns go unused
        "age": age,
        "income": income,
        "region": REGIONS[region],
        "choice": PLANS[utility.argmax(axis=0)],
    }
    for name, values in {"price": price, "gigabytes": gigabytes}.items():
        columns |= {f"{name}_{plan}": cells for plan, cells in zip(PLANS, values, strict=True)}
    return pa.table(columns)
