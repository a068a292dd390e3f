"""The cereal, automobile and minivan problems as configs, on the data that pyblp ships."""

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

_VANS_AND_WAGONS = ("mi", "sw", "su", "pv")
_PETRIN_VALUES = dict(
    line.split(",") for line in (DATA / "petrin_values.csv").read_text().splitlines()[1:]
)
_PETRIN_MOMENTS = {
    f"E[{trait} | {kind}]": {"mean": f"agent.{trait}", "given": f"first.{kind}"}
    for kind in _VANS_AND_WAGONS
    for trait in ("age", "fs")
} | {
    f"E[new | {group}]": {"mean": "first.inside", "given": f"agent.{group}"}
    for group in ("mid", "high")
}
_BY_INCOME = [f"I({group}/income)" for group in ("low", "mid", "high")]
_BY_FAMILY = "I(log(fs)*fv)"
PETRIN = {
    "model": "blp",
    "data": {name: str(DATA / f"petrin_{name}.csv") for name in ("products", "agents")},
    "spec": {
        "linear": "1 + hpwt + space + air + mpd + fwd + mi + sw + su + pv + pgnp + trend + trend2",
        "random": "1 + prices + hpwt + space + air + mpd + fwd + mi + sw + su + pv",
        "demographics": " + ".join([*_BY_INCOME, _BY_FAMILY]),
        "interactions": {"prices": _BY_INCOME} | {kind: [_BY_FAMILY] for kind in _VANS_AND_WAGONS},
        "costs": "1 + log(hpwt) + log(wt) + log(mpg) + air + fwd + trend*(jp+eu) + log(q)",
        "cost_form": "log",
        "cluster": "clustering_ids",
        "micro": {
            "CEX": {
                "observations": 29125,
                "moments": {
                    name: moment | {"value": float(_PETRIN_VALUES[name])}
                    for name, moment in _PETRIN_MOMENTS.items()
                },
            }
        },
    },
    "estimation": {
        "fixed": {f"sigma.{term}": 0 for term in ("prices", *_VANS_AND_WAGONS)},
        "start": {  # the estimates of Petrin (2002)
            "sigma.const": 3.23,
            "sigma.hpwt": 4.43,
            "sigma.space": 0.46,
            "sigma.air": 0.01,
            "sigma.mpd": 2.58,
            "sigma.fwd": 4.42,
            "pi.prices.I(low/income)": -7.52,
            "pi.prices.I(mid/income)": -31.13,
            "pi.prices.I(high/income)": -34.49,
            "pi.mi.I(log(fs)*fv)": 0.57,
            "pi.sw.I(log(fs)*fv)": 0.28,
            "pi.su.I(log(fs)*fv)": 0.31,
            "pi.pv.I(log(fs)*fv)": 0.42,
        },
    },
}
