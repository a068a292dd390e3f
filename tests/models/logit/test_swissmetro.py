"""Swissmetro from its raw file and a config alone, against Biogeme and separate NumPy code."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import telecli
from benchmarks.downloads import save_swissmetro
from tests.support import column

KEEP = "((PURPOSE == 1) | (PURPOSE == 3)) & (CHOICE != 0)"
CONFIG = f"""
model: logit
data:
  choices: {{path: swissmetro.csv.gz, keep: {KEEP}}}
spec:
  choice: CHOICE
  alternatives: {{1: train, 2: sm, 3: car}}
  base: sm
  variables:
    pays: GA == 0
    time: {{train: TRAIN_TT/100, sm: SM_TT/100, car: CAR_TT/100}}
    cost: {{train: TRAIN_CO*pays/100, sm: SM_CO*pays/100, car: CAR_CO/100}}
    av: {{train: TRAIN_AV, sm: SM_AV, car: CAR_AV}}
  alternative: time + cost
  availability: av
  price: cost
counterfactuals:
  fare: {{change: {{TRAIN_CO: {{multiply: 1.1}}}}}}
  cost: {{change: {{cost_train: {{multiply: 1.1}}}}}}
  tickets: {{change: {{GA: {{set: 1}}}}}}
  no_cars: {{change: {{CAR_AV: {{set: 0}}}}}}
"""
HOLDOUT = {
    "data.choices.keep": f"({KEEP}) & (ID <= 600)",
    "data.predict": {"path": "swissmetro.csv.gz", "keep": f"({KEEP}) & (ID > 600)"},
}


@pytest.fixture(autouse=True)
def files(in_temporary_folder):
    try:
        save_swissmetro(Path("swissmetro.csv.gz"))
    except subprocess.CalledProcessError:
        pytest.skip("the Swissmetro data could not be downloaded")
    Path("swiss.yaml").write_text(CONFIG)


def fit(settings=(), command=telecli.estimate, out=None):
    return command("swiss.yaml", overrides=settings, report=False, out=out)


def assert_estimates(result, objective, expected):
    """The log-likelihood to 0.001, estimates to 0.02 standard errors, and errors to 1%."""
    assert result.converged
    assert result.objective == pytest.approx(objective, abs=0.001)
    errors = column(result, "std_error")
    for name, (estimate, error) in expected.items():
        assert result.parameters[name] == pytest.approx(estimate, abs=0.02 * errors[name])
        assert error is None or errors[name] == pytest.approx(error, rel=0.01)


def shares_by_hand(b, **changes):
    trips = pd.read_csv("swissmetro.csv.gz").query(KEEP).assign(**changes)
    odds = []
    for mode in ("car", "sm", "train"):
        time, cost, offered = (trips[f"{mode.upper()}_{end}"] for end in ("TT", "CO", "AV"))
        cost = cost if mode == "car" else cost * (trips["GA"] == 0)
        utility = (b["common.time"] * time + b["common.cost"] * cost) / 100
        odds.append(offered * np.exp(b.get(f"{mode}.const", 0) + utility))
    return np.mean(odds / np.sum(odds, axis=0), axis=1)


def test_plain_logit_and_its_scenarios():
    result = fit()
    expected = {
        "common.time": (-1.27786, 0.05688),
        "common.cost": (-1.08379, None),
        "train.const": (-0.70119, None),
    }
    assert_estimates(result, -5331.2520, expected)
    assert result.record["n_obs"] == 6768
    bindings = {row["name"]: row["source"] for row in result.record["bindings"]}
    assert bindings["(rows)"] == "6,768 kept of 10,728; 3,960 dropped"
    assert bindings["(price)"] == "`cost`"
    assert "`train (1)`" in bindings["(alternatives)"]
    assert "car: `CAR_CO/100`" in bindings["cost"]
    tables, b = fit(command=telecli.counterfactual).tables, result.parameters
    dearer = {"TRAIN_CO": lambda trips: trips["TRAIN_CO"] * 1.1}
    for name, changes in {
        "fare": dearer,
        "cost": dearer,
        "tickets": {"GA": 1},
        "no_cars": {"CAR_AV": 0},
    }.items():
        assert_allclose(tables[f"{name}/shares"]["after"], shares_by_hand(b, **changes), atol=1e-12)
    nudged = shares_by_hand(b, TRAIN_CO=lambda trips: trips["TRAIN_CO"] * (1 + 1e-6))
    elasticities = result.tables["elasticities"].query("variable == 'cost' and wrt == 'train'")
    assert_allclose(elasticities["estimate"], (nudged / shares_by_hand(b) - 1) / 1e-6, rtol=1e-4)


def test_scale():
    expected = {"scale.I(GROUP==3)": (1.42983, 0.07291), "common.cost": (-0.35733, None)}
    assert_estimates(fit({"spec.scale": "I(GROUP == 3)"}), -4976.6906, expected)


def test_classes_that_share_parameters():
    classes = {"count": 2, "shared": ["const", "common.cost"]}
    result = fit({"spec.classes": classes, "estimation.fixed": {"class2.common.time": 0}})
    assert_estimates(result, -5208.4980, {"class1.common.time": (-2.79793, 0.1756)})
    assert result.tables["classes"]["estimate"][1] == pytest.approx(0.25079, abs=2e-4)


def test_classes_with_membership_on_a_panel():
    result = fit({"spec.classes": {"count": 2, "membership": "1 + MALE"}, "spec.panel": "ID"})
    expected = {
        "class1.common.time": (-2.42019, 0.1061),
        "membership.class2.MALE": (-1.64222, 0.2057),
    }
    assert_estimates(result, -4287.2582, expected)
    assert result.tables["classes"]["estimate"][0] == pytest.approx(0.78545, abs=2e-4)
    assert len(result.tables["starts"]) == 20


def test_a_holdout_and_the_predict_command(cli):
    result = fit(HOLDOUT, out="run")
    assert result.objective == pytest.approx(-3063.0909, abs=0.001)
    statistics = result.tables["prediction_fit"].set_index("statistic")["value"].to_dict()
    assert statistics == pytest.approx(
        {"n_obs": 3051, "log_likelihood": -2564.953, "hit_rate": 0.6070}, abs=1e-3
    )
    trips = pd.read_csv("swissmetro.csv.gz")
    later = trips.query(HOLDOUT["data.predict"]["keep"])
    assert list(result.tables["predictions"]["occasion"].unique()) == list(later.index + 1)

    later.drop(columns=["CHOICE", "PURPOSE"]).to_csv("new.csv", index=False)
    for name in ("swissmetro.csv.gz", "swiss.yaml"):
        Path(name).unlink()
    outcome = cli("predict", "run", "new.csv", "--out", "scored", "--json")
    assert outcome.exit_code == 0, outcome.stderr
    assert json.loads(outcome.stdout)["command"] == "predict"
    scored = pd.read_csv("scored/tables/predictions.csv")
    assert_allclose(scored["probability"], result.tables["predictions"]["probability"], rtol=1e-12)
    assert not Path("scored/tables/prediction_fit.csv").exists()

    later.drop(columns="GA").to_csv("new.csv", index=False)
    outcome = cli("predict", "run", "new.csv")
    assert (outcome.exit_code, "no column `GA`" in outcome.stderr) == (2, True)


def test_offering_a_car_that_has_placeholders_gets_a_warning():
    config = yaml.safe_load(CONFIG) | {"counterfactuals": {"s": {"change": {"av_car": {"set": 1}}}}}
    assert any(
        "with a `time` of 0 throughout" in text for text in telecli.validate(config).warnings
    )
