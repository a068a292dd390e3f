"""Another `spec` is fitted to the sample that `simulate.spec` draws."""

import pandas as pd
import pytest

import telecli
from telecli import InputError
from telecli.workflows.study import Study
from tests.support import CONFIGS

SMALL_LOGIT = {"simulate.occasions": 20_000, "spec.expenditure.by": ["region"]}
CONFIG = {
    "model": "logit",
    "spec": {"individual": "1"},
    "simulate": {
        "occasions": 400,
        "alternatives": ["a", "b"],
        "spec": {"individual": "1", "alternative": "price"},
    },
    "parameters": {"b.const": 0.25, "common.price": -1.5},
    "counterfactuals": {"dearer": {"change": {"price_b": {"add": 1}}}},
}


@pytest.mark.parametrize(
    ("name", "size", "change"),
    [
        ("huang2013", {}, {"spec.interaction": "1"}),
        ("thacker2016_logit", SMALL_LOGIT, {"spec.alternative": "0"}),
        ("beckert2005", {"simulate.users": 2}, {"spec.volume": "0 + workday"}),
        pytest.param("huang2007", {}, {"spec.trend": "yearly"}, marks=pytest.mark.validation),
    ],
)
def test_a_shipped_config_keeps_its_sample(name, size, change):
    usual, other = (Study.open(CONFIGS / f"{name}.yaml", size | more) for more in ({}, change))
    assert other.data_hashes() == usual.data_hashes()
    assert other.problem.config.spec != usual.config.spec


def test_a_scenario_that_the_spec_cannot_run_stops_all_but_the_fit():
    result = telecli.estimate(CONFIG, report=False)
    assert list(result.parameters) == ["b.const"]
    assert any(text.startswith("Scenario `dearer` cannot run") for text in result.warnings)
    for command in (telecli.validate, telecli.counterfactual, telecli.bootstrap):
        with pytest.raises(InputError, match=r"counterfactuals\.dearer"):
            command(CONFIG)


def test_evaluate_names_what_it_leaves_unused_and_typos_are_still_refused():
    plain = CONFIG | {"counterfactuals": {}}
    assert "`common.price`" in telecli.evaluate(plain, report=False).warnings[0]
    with pytest.raises(InputError, match="no such parameter"):
        telecli.validate(plain, overrides={"parameters.common.prize": 1})
    with pytest.raises(InputError, match=r"simulate\.spec\.alternative"):
        telecli.validate(plain, overrides={"simulate.spec.alternative": "price +"})


def test_a_monte_carlo_shows_the_bias_of_the_wrong_spec():
    steep = {"parameters.b.const": 1, "parameters.common.price": -6, "counterfactuals": {}}
    result = telecli.montecarlo(CONFIG, overrides=steep, replications=3, jobs=1, report=False)
    row = pd.read_csv(result.folder / "montecarlo/summary.csv").iloc[0]
    assert row["truth"] == 1
    assert row["mean"] < 0.8  # a taste that is left out flattens the others
