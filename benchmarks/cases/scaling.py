"""Each shipped config from CSV, at its own size and at ten times that, with a cold cache."""

import json

import telecli
from benchmarks.harness import ROOT, Row, time_cold

# Config: what grows, its shipped size, and settings for both sizes.
SIZES = {
    "thacker2016_logit": ("occasions", 296_000, {}),
    "thacker2016_mixed_logit": ("occasions", 296_000, {}),
    "thacker2016_time_varying": ("per_period", 15_580, {}),
    # Ten times as many windows, each ten times as long, would be a hundred times the job.
    "thacker2016_blp": ("markets", 31, {"estimation.windows": None}),
    "thacker2016_oligopoly": ("industries", 25, {}),
    # The paper's quadratic trend in quality would explode over fifty years.
    "huang2007": ("months", 62, {"parameters.gamma_1": 0, "parameters.gamma_2": 0}),
    "huang2013": ("households", 3_489, {}),
    "foncel_ivaldi1999": ("households", 1_500, {}),
    "beckert2005": ("users", 7, {}),
}


def run(scratch):
    for name, (key, size, settings) in SIZES.items():
        shipped, large = (
            _fit(scratch / f"{name}_{n}", name, settings | {f"simulate.{key}": n})
            for n in (size, 10 * size)
        )
        yield Row(f"`{name}`, `{key}` {10 * size:,}", large, f"{size:,}", shipped, "0.1x")


def _fit(folder, name, settings):
    telecli.simulate_data(ROOT / f"configs/{name}.yaml", overrides=settings, out=folder)
    timing = time_cold("estimate", folder / "synthetic.yaml", "--no-report")
    assert json.loads(timing.stdout)["converged"]
    return timing
