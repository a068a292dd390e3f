"""Classes, rankings, random constants and prediction, through the commands."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli import InputError, checkpoints
from telecli.messages import collect_warnings
from telecli.models.logit import estimator
from telecli.models.logit.likelihoods import maximisation
from telecli.workflows.study import Study
from tests.models.logit import brute_force as bf
from tests.support import ROOT, MemoryStore, column, compilations, problem_of

TABLE = bf.market()
LONG = {"long": {"occasion": "occasion", "alternative": "option"}}
SPEC = {"individual": "0", "alternative": "price + speed", "panel": "id"}
TRUTH = {
    "class1.common.price": -0.5,
    "class1.common.speed": 1.5,
    "class2.common.price": -2.5,
    "class2.common.speed": 0.2,
    "membership.class2.const": 0.7,
}
SYNTHETIC = {
    "model": "logit",
    "spec": SPEC | {"classes": {"count": 2}},
    "parameters": TRUTH,
    "estimation": {"starts": 4},
    "simulate": {"occasions": 2400, "occasions_per_person": 8, "alternatives": ["a", "b", "c"]},
}


def check(table=TABLE, estimation=None, **spec):
    return problem_of({"model": "logit", "spec": spec, "estimation": estimation}, choices=table)


@pytest.fixture(scope="module")
def two_kinds():
    return Study.open(SYNTHETIC).simulated().tables["choices"]


def test_classes_are_numbered_by_size_unless_the_config_names_them(two_kinds):
    named = estimator.estimate(problem_of(SYNTHETIC))
    assert abs((named.estimates - [*TRUTH.values()]) / named.std_errors).max() < 4
    with compilations() as names:
        by_size = estimator.estimate(check(two_kinds, **SYNTHETIC["spec"]))
    assert not names
    swap, signs = [2, 3, 0, 1, 4], [1, 1, 1, 1, -1]
    assert_allclose(by_size.estimates, named.estimates[swap] * signs, atol=1e-4)
    assert_allclose(
        by_size.covariance, named.covariance[np.ix_(swap, swap)] * np.outer(signs, signs), atol=1e-6
    )
    drawn = estimator.resample(problem_of(SYNTHETIC), named, np.random.default_rng(0))
    assert drawn.parameters["class2.common.price"] < drawn.parameters["class1.common.price"]


def test_a_search_over_classes_resumes(monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN_SAVES", 0)
    with checkpoints.stored_in(MemoryStore()):
        first = estimator.estimate(problem_of(SYNTHETIC))
        evaluations = []
        usual = maximisation.Sample.evaluate
        monkeypatch.setattr(
            maximisation.Sample, "evaluate", lambda *a, **k: evaluations.append(1) or usual(*a, **k)
        )
        again = estimator.estimate(problem_of(SYNTHETIC))
    assert_allclose(again.covariance, first.covariance, rtol=0)
    assert len(evaluations) < 15  # the plain logit's, and none of the starts'


@pytest.mark.parametrize(
    ("estimation", "message"),
    [
        ({"fixed": {"membership.class2.const": -30}}, "Class 2 is empty"),
        (
            {"fixed": {name: -1 for name in TRUTH if "common" in name}},
            "Classes 1 and 2 have the same",
        ),
    ],
)
def test_what_is_no_class_is_named(two_kinds, estimation, message):
    fit = estimator.estimate(check(two_kinds, {"starts": 2} | estimation, **SYNTHETIC["spec"]))
    assert message in fit.failure


def test_a_class_that_always_takes_the_cheapest_exits_3(two_kinds, cli):
    cheapest = two_kinds.filter(like="price_").idxmin(axis=1).str.removeprefix("price_")
    table = two_kinds.assign(choice=two_kinds["choice"].mask(two_kinds["id"] % 5 > 0, cheapest))
    table.to_csv("t.csv", index=False)
    config = {"model": "logit", "data": {"choices": "t.csv"}, "spec": SYNTHETIC["spec"]}
    Path("c.yaml").write_text(json.dumps(config | {"estimation": {"starts": 2}}))
    outcome = cli("estimate", "c.yaml", "--no-report")
    assert outcome.exit_code == 3
    assert "`class1.common.price`" in outcome.stderr


def test_report_compares_counts_of_classes_by_bic_and_holdout_alone(two_kinds):
    two_kinds.to_csv("t.csv", index=False)
    data = {"choices": {"path": "t.csv"}, "predict": {"path": "t.csv", "keep": "id > 200"}}
    runs = [
        telecli.estimate(
            {"model": "logit", "data": data, "spec": SPEC | spec, "estimation": {"starts": 2}},
            out=name,
            report=name == "two",
        )
        for name, spec in {
            "one": {},
            "two": {"classes": {"count": 2}},
            "shared": {"classes": {"count": 2, "shared": ["speed"]}},
        }.items()
    ]
    compared = telecli.report(runs[:2])
    fits = compared.tables["fit"]
    assert fits["bic"][1] < fits["bic"][0]
    assert fits["holdout_log_likelihood"][1] > fits["holdout_log_likelihood"][0]
    assert "Holdout hit rate" in (compared.folder / "comparison.md").read_text()
    assert telecli.report(runs).tables["tests"].empty
    assert {"classes.png", "willingness_to_pay.png"} <= {
        f.name for f in Path("two/figures").iterdir()
    }
    drawn = telecli.bootstrap("two", draws=3, jobs=1, report=False)
    assert drawn.converged
    assert {"bootstrap/tables/classes", "bootstrap/tables/prediction_shares"} <= set(
        telecli.load_run("two").tables
    )


@pytest.mark.parametrize(
    ("spec", "parameters"),
    [
        (
            {"space": "wtp", "scale": "size", "ranked": True},
            {"common.price": -1.5, "wtp.speed": 0.8, "scale.size": -0.4},
        ),
        (
            {
                "outside": "c",
                "variables": {"price": {"a": "fee_a / 2", "b": "fee_b / 2"}},
                "long": {"occasion": "t", "alternative": "alt"},
            },
            {"common.price": -1.5, "common.speed": 0.8},
        ),
    ],
)
def test_the_simulator_draws_what_the_estimator_fits(spec, parameters):
    fit = estimator.estimate(
        problem_of(SYNTHETIC | {"spec": SPEC | spec, "parameters": parameters, "estimation": {}})
    )
    assert fit.converged
    assert abs((fit.estimates - [*parameters.values()]) / fit.std_errors).max() < 4


def ranked():
    long = bf.as_long(TABLE.head(300))
    noisy = long["price"] - long["speed"] - np.random.default_rng(0).gumbel(size=len(long))
    rank = noisy.groupby(long["occasion"]).rank()
    return long.assign(choice=rank.where((rank <= 2) | (long["occasion"] % 2 == 0)))


def test_a_ranking_fits_as_its_stages_do():
    long, stages = ranked(), []
    for stage in (1, 2, 3):
        left = long[~(long["choice"] < stage)].assign(stage=stage, choice=long["choice"] == stage)
        stages.append(left[left.groupby("occasion")["choice"].transform("any")])
    layout = {"long": {"occasion": ["occasion", "stage"], "alternative": "option"}}
    theirs = bf.fit(pd.concat(stages), **bf.SPEC, **layout, cluster="occasion")
    ours = bf.fit(long, {"covariance": "robust"}, **bf.SPEC, **LONG, ranked=True)
    assert ours.objective == pytest.approx(theirs.objective, abs=1e-8)
    assert ours.record["n_obs"] == 300
    for name in ("estimate", "std_error"):
        assert_allclose(column(ours, name), column(theirs, name), rtol=1e-5)
    null = [result.tables["fit"]["value"][1] for result in (ours, theirs)]
    assert null[0] == pytest.approx(null[1])
    firsts = long.query("choice == 1")["option"].value_counts(normalize=True).sort_index()
    assert_allclose(ours.tables["shares"]["observed"], firsts)


@pytest.mark.parametrize(
    ("ranks", "message"),
    [
        ([1, 2, 2, 3], "same rank"),
        ([1, 4, None, None], "skip a number"),
        ([0, 1, 2, 3], "at least 1"),
        ([None] * 4, "missing"),
    ],
)
def test_bad_rankings(ranks, message):
    long = ranked()
    long.loc[long["occasion"] == 0, "choice"] = np.array(ranks, float)
    with pytest.raises(InputError, match=message):
        check(long, **bf.SPEC, **LONG, ranked=True)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"classes": {"count": 2}, "random": {"price": "normal"}}, "`classes` and `random` cannot"),
        (
            {"classes": {"count": 2}, "nests": {"a": ["cell", "both"]}},
            "`classes` and `nests` cannot",
        ),
        ({"classes": {"count": 2}, "space": "wtp"}, "`classes` and `space: wtp` cannot"),
        ({"ranked": True, "nests": {"a": ["cell", "both"]}}, "`ranked` and `nests` cannot"),
        ({"classes": {"count": 2, "shared": ["prise"]}}, "no parameter or term `prise`"),
        ({"classes": {"count": 2, "shared": ["price", "speed"]}}, "every coefficient is shared"),
        ({"classes": {"count": 2, "membership": "age"}}, "a person has one class.*`age`"),
        ({"space": "wtp", "alternative": "price + price:age"}, "must enter alone, but `price:age`"),
        ({"space": "wtp", "alternative": "speed"}, "no term `price`"),
        ({"space": "wtp", "random": {"price": "normal"}}, "must be `negative_lognormal`"),
        ({"scale": "urban + I(1 - urban)"}, "collinear"),
        ({"scale": "1"}, "needs a term"),
    ],
)
def test_what_does_not_go_together(spec, message):
    with pytest.raises(InputError, match=message):
        check(**SPEC | spec)


def test_random_constants_and_how_many_are_identified():
    table = TABLE[TABLE["choice"] != "none"].drop(columns=["price_none", "speed_none"])
    spec = {"individual": "0", "alternative": "C(alt) + price", "random": {"C(alt)": "normal"}}
    with collect_warnings() as warnings:
        assert check(table, **spec).settings.names[3:] == ("sd.C(alt)[T.cell]", "sd.C(alt)[T.land]")
        check(table, **spec, correlated=True, panel="id")
        assert not warnings
        check(table, **spec, correlated=True)
    assert "are 3 spreads of constants or error components" in warnings[0]
    assert "at most 2 are identified" in warnings[0]


@pytest.fixture
def stored():
    """A run whose data are gone. Its table had other names, and categories."""
    table = TABLE.rename(columns={"age": "YEARS"}).assign(
        zone=np.resize(["Yes", "No", "Far"], len(TABLE))
    )
    options = {"columns": {"age": "YEARS"}, "variables": {"old": "age > 50"}}
    spec = {"individual": "1 + old + zone", "alternative": "price"}
    bf.fit(table, out="run", more={"data": {"choices": options}}, **spec)
    return table


def test_predict_keeps_the_fits_levels_and_preparation(stored):
    b = telecli.load_run("run").parameters
    new = stored.query("zone == 'Yes' and choice == 'cell'").head(5)  # one level, and one choice
    result = telecli.predict("run", new)
    odds = np.exp(
        [
            b.get(f"{a}.const", 0)
            + b.get(f"{a}.old", 0) * (new["YEARS"] > 50)
            + b.get(f"{a}.zone[T.Yes]", 0)
            + b["common.price"] * new[f"price_{a}"]
            for a in bf.LABELS
        ]
    )
    expected = odds / odds.sum(axis=0)
    assert_allclose(result.tables["predictions"]["probability"], expected.T.ravel())
    assert result.tables["prediction_shares"]["observed"].tolist() == [0, 1, 0, 0]
    assert result.tables["prediction_fit"]["value"][1] == pytest.approx(np.log(expected[1]).sum())
    under_our_names = telecli.predict("run", new.rename(columns={"YEARS": "age"}))
    assert under_our_names.tables["predictions"].equals(result.tables["predictions"])
    faults = {
        r"row 2: `zone` takes `Near`, which the estimation data never": new.assign(
            zone=["No", "Near", "No", "No", "No"]
        ),
        "no column `YEARS`, from which `old` is made": new.drop(columns="YEARS"),
        "no column `price_cell`": new.drop(columns="price_cell"),
        "named for `dish`, which the fit does not know": new.assign(price_dish=1.0),
    }
    for message, table in faults.items():
        with pytest.raises(InputError, match=message):
            telecli.predict("run", table)
    with pytest.raises(InputError, match="a stored fit cannot change"):
        telecli.predict("run", new, overrides=["spec.base=cell"])
    with pytest.raises(InputError, match="this is a run folder"):
        telecli.predict("run", new, out="run")


def test_predict_opens_a_released_run_and_other_models_say_that_they_cannot():
    shutil.copytree(ROOT / "tests/runs/format_1", "old")
    record = json.loads((file := Path("old/run/run.json")).read_text())
    record["config"]["data"]["choices"]["path"] = str(Path("old/choices.csv").resolve())
    file.write_text(json.dumps(record))
    shares = telecli.predict("old/run", "old/choices.csv").tables["prediction_shares"]
    assert_allclose(shares["predicted"], pd.read_csv("old/run/tables/shares.csv")["predicted"])
    file.write_text(json.dumps(record | {"model": "blp"}))
    with pytest.raises(InputError, match="`blp` cannot predict"):
        telecli.predict("old/run", "old/choices.csv")
