"""Configs that the tests of the dynamic game share."""

import pandas as pd
import yaml

from tests.models.blp.cases import changed
from tests.support import ROOT


def reference(**blocks):
    """The `init` example, which is the reference game, on data simulated in memory."""
    path = ROOT / "telecli/models/dynamic_oligopoly/example.yaml"
    config = yaml.safe_load(path.read_text())
    del config["data"]
    return changed(config, **blocks)


def large_sample(**blocks):
    config = reference(
        spec={"policies": "quadratic"},
        estimation={"decisions": 8192, "paths": 2},
        simulate={"industries": 2000, "periods": 10},
    )
    return changed(config, **blocks)


def rich(**blocks):
    """Learning, random coefficients, every kind of attribute and two release slots."""
    config = {
        "model": "dynamic_oligopoly",
        "synthetic": True,
        "spec": {
            "linear": "1 + screen + C(form) + ios + age + prices",
            "random": "0 + screen",
            "costs": "1 + screen + age",
            "cost_form": "log",
            "market_size": 10,
            "discount": 0.8,
            "attributes": {"screen": "continuous", "form": "categorical", "ios": "firm"},
            "learning": {"first": 12},
            "max_firms": 7,
            "max_devices": 5,
            "release_slots": 2,
            "potential_entrants": 3,
            "policies": {"entry": "new_share", "exit": "own_share", "release": "devices"},
        },
        "estimation": {
            "decisions": 100,
            "simulation_agents": 6,
            # Given policies are no equilibrium, so nothing pins the SDs down.
            "fixed": {f"{cost}.sd": 50 for cost in ("release_cost", "entry_cost", "fixed_cost")}
            | {"scrap_value.sd": 100},
        },
        "parameters": {
            **{"linear.const": 1, "linear.screen": 0.5, "linear.ios": 0.5, "sigma.screen": 0.5},
            **{"linear.C(form)[T.b]": 0.3, "linear.C(form)[T.c]": -0.3},
            **{"linear.age": -0.3, "linear.prices": -0.01},
            **{"costs.const": 5.3, "costs.screen": 0.1, "costs.age": -0.03},
            **{"entry.const": -1, "exit.const": -2, "discontinue.const": -1},
            **{"release.const": 0.5, "release.devices": -0.3},
            **{"transition.entrant.ios.const": -0.5, "transition.entrant.ios.median": 0.5},
        }
        | {
            f"transition.{who}.{term}": value
            for who in ("incumbent", "entrant")
            for term, value in {
                **{"screen.const": 1, "screen.median": 0.5, "screen.sd": 0.7},
                **{"form.const[b]": 0.2, "form.const[c]": -0.4, "form.median": 1},
            }.items()
        },
        "simulate": {"source": "policies", "industries": 10, "periods": 16, "firms": 4}
        | {"devices": 2, "agents": 30},
    }
    return changed(config, **blocks)


def lasting(factors, paths=256, **options):
    """A scenario from market 19 that multiplies costs, or the market's size, for good."""
    change = {name: {"multiply": factor} for name, factor in factors.items()}
    return {"from": 19, "periods": 30, "paths": paths, "lasting": {"change": change, **options}}


def automobiles():
    """pyblp's panel. Versions of a model in one year are numbered from the cheapest."""
    from pyblp.data import BLP_PRODUCTS_LOCATION

    cars = pd.read_csv(BLP_PRODUCTS_LOCATION).sort_values(["market_ids", "prices"])
    version = cars.groupby(["market_ids", "clustering_ids"]).cumcount()
    return cars.assign(product_ids=cars["clustering_ids"] + "-" + version.astype(str))
