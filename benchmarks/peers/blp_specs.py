"""The cereal and automobile problems as configs. The data are those that pyblp ships."""

from importlib.util import find_spec
from pathlib import Path

DATA = Path(find_spec("pyblp").origin).parent / "data"

NEVO = {
    "model": "blp",
    "data": {name: str(DATA / f"nevo_{name}.csv") for name in ("products", "agents")},
    "spec": {
        "linear": "0 + prices",
        "absorb": "product_ids",
        "random": "1 + prices + sugar + mushy",
        "demographics": "0 + income + income_squared + age + child",
        "interactions": {
            "const": ["income", "age"],
            "prices": ["income", "income_squared", "child"],
            "sugar": ["income", "age"],
            "mushy": ["income", "age"],
        },
    },
    "estimation": {
        "steps": 1,
        "start": {
            "sigma.const": 0.3302,
            "sigma.prices": 2.4526,
            "sigma.sugar": 0.0163,
            "sigma.mushy": 0.2441,
            "pi.const.income": 5.4819,
            "pi.const.age": 0.2037,
            "pi.prices.income": 15.8935,
            "pi.prices.income_squared": -1.2,
            "pi.prices.child": 2.6342,
            "pi.sugar.income": -0.2506,
            "pi.sugar.age": 0.0511,
            "pi.mushy.income": 1.265,
            "pi.mushy.age": -0.8091,
        },
    },
}
AUTOMOBILES = {
    "model": "blp",
    "data": {name: str(DATA / f"blp_{name}.csv") for name in ("products", "agents")},
    "spec": {
        "linear": "1 + hpwt + air + mpd + space",
        "random": "1 + prices + hpwt + air + mpd + space",
        "demographics": "0 + I(1/income)",
        "interactions": {"prices": ["I(1/income)"]},
        "costs": "1 + log(hpwt) + air + log(mpg) + log(space) + trend",
        "cost_form": "log",
        "cost_floor": 0.001,
        "cluster": "clustering_ids",
    },
    "estimation": {
        "initial_update": True,
        "fixed": {"sigma.prices": 0},
        "start": {
            "sigma.const": 3.612,
            "sigma.hpwt": 4.628,
            "sigma.air": 1.818,
            "sigma.mpd": 1.05,
            "sigma.space": 2.056,
            "pi.prices.I(1/income)": -43.501,
        },
    },
}
