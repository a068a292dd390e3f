"""One market and no instruments: pyblp 1.3's figures, closed forms and bad targets."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from tests.models.blp.cases import changed, nevo_products, said, statistics
from tests.support import ROOT, column
from tests.test_docs import blocks, follow

CARRIERS = pd.DataFrame(
    {
        "market_ids": 1,
        "firm_ids": list("ABCD"),
        "shares": [40, 30, 20, 10],
        "prices": [30, 28, 25, 20],
        "kind": ["full", "full", "cheap", "cheap"],
    }
)


def margin(firm, value):
    return {"margin": value, "where": {"firm_ids": firm}}


def logit_margin(firm, alpha=-0.12, outside=0.3):
    """A one-product firm's markup is -1 / (alpha (1 - share))."""
    row = CARRIERS.set_index("firm_ids").loc[firm]
    return -1 / (alpha * (1 - row["shares"] / 100 * (1 - outside)) * row["prices"])


TWO_MARGINS = {name: margin(name, logit_margin(name)) for name in "AD"}


def calibrated(targets, command=telecli.estimate, products=CARRIERS, **blocks):
    config = {"model": "blp", "spec": {"inside_shares": True}, "estimation": {"calibrate": targets}}
    return command(changed(config, **blocks), data={"products": products}, report=False)


def test_one_market_of_cereals():
    switch = {"where": {"product_ids": "F1B06"}, "to": {"product_ids": "F1B07"}, "diversion": 0.04}
    targets = {"lerner": margin(1, 0.3), "market": {"elasticity": -1.4}, "switch": switch}
    study = {
        "products": nevo_products().query("market_ids == 'C01Q1'"),
        "spec": {"linear": "0 + prices", "nests": "mushy"},
        "counterfactuals": {"merger": {"merge": [[1, 2]]}},
    }
    fit = calibrated(targets, **study)
    assert fit.converged
    assert_allclose(column(fit), [-21.37476, 0.309785, 0.514408], rtol=1e-5)
    assert_allclose(fit.tables["calibration"]["model"], [0.3, -1.4, 0.04], rtol=1e-8)
    assert fit.tables["markups"]["shares"].sum() == pytest.approx(1 - 0.514408, rel=1e-5)
    change = statistics(
        calibrated(targets, telecli.counterfactual, **study), "merger/summary", "change"
    )
    assert change["price_index"] == pytest.approx(8.58324, rel=1e-5)


@pytest.mark.parametrize(("unit", "outside"), [(1, 0.3), (1e6, 0.02), (1e-4, 0.95)])
def test_logit_closed_forms_are_recovered_in_any_unit(unit, outside):
    lost = outside / (1 - 0.2 * (1 - outside))
    targets = {"margin": margin("A", logit_margin("A", outside=outside))}
    targets["leave"] = {"diversion": lost, "where": {"firm_ids": "C"}, "to": "outside"}
    fit = calibrated(targets, products=CARRIERS.assign(prices=CARRIERS["prices"] * unit))
    assert_allclose(column(fit)[["linear.prices", "outside_share"]], [-0.12 / unit, outside], 1e-7)
    assert fit.tables["markups"]["xi"].mean() == pytest.approx(0, abs=1e-9)


@pytest.mark.validation
def test_a_random_taste_is_recovered_from_what_it_implies():
    spec = {
        "linear": "1",
        "random": "0 + prices",
        "distributions": {"prices": "negative_lognormal"},
    }
    truth = {"mean.prices": -2, "sigma.prices": 0.4, "outside_share": 0.3}
    given = calibrated(None, telecli.evaluate, spec=spec, parameters=truth).tables
    targets = {firm: margin(firm, given["markups"]["lerner"][n]) for n, firm in enumerate("AB")}
    leaving = given["diversion"].query("to == 'outside'")["ratio"].iloc[-1]
    targets["leave"] = {"diversion": leaving, "where": {"firm_ids": "D"}, "to": "outside"}
    fit = calibrated(targets, spec=spec)
    assert fit.converged
    assert_allclose(column(fit)[list(truth)], list(truth.values()), rtol=1e-6)


def test_more_targets_than_parameters_are_a_least_squares_compromise():
    targets = {"A": margin("A", 0.3), "D": margin("D", 0.6)}
    fit = calibrated(targets, estimation={"fixed": {"outside_share": 0.3}})
    ratios = np.array([logit_margin("A", -1) / 0.3, logit_margin("D", -1) / 0.6])
    assert column(fit)["linear.prices"] == pytest.approx(
        -(ratios @ ratios) / ratios.sum(), rel=1e-7
    )
    assert fit.converged and said(fit, "compromise")


def test_a_bound_and_a_flat_direction_are_failures():
    unmet = calibrated({"A": margin("A", 0.2), "D": margin("D", 0.6)})
    assert "`outside_share` on its bound" in unmet.record["failure"]
    one_nest = {"products": CARRIERS.assign(kind="all"), "spec": {"nests": "kind"}}
    flat = calibrated(TWO_MARGINS | {"B": margin("B", logit_margin("B"))}, **one_nest)
    assert "do not identify" in flat.record["failure"]


@pytest.mark.parametrize(
    ("targets", "blocks", "message"),
    [
        ({"x": margin("A", 30)}, {}, "write 30% as 0.3"),
        ({"x": {"elasticity": 1.4}}, {}, "negative elasticity"),
        ({"x": {"diversion": 0.3}}, {}, "`diversion` and `to`"),
        ({"x": margin("Z", 0.3)}, {}, "no row has `Z`"),
        ({"x": margin("A", 0.3)}, {}, "1 target.* 2 parameters"),
        ({"x": {"diversion": 0.3, "to": {"firm_ids": "A"}}}, {}, "holds rows of `where`"),
        (TWO_MARGINS, {"estimation": {"windows": {"first": 1}}}, "does not go with"),
        (None, {}, "shares say nothing about `outside_share`"),
    ],
)
def test_bad_targets(targets, blocks, message):
    with pytest.raises(telecli.InputError, match=message):
        calibrated(targets, **blocks)


def test_given_parameters_need_no_instruments_but_are_not_an_estimate():
    given = {"parameters": {"linear.prices": -0.12, "outside_share": 0.3}}
    fit = calibrated(None, telecli.evaluate, **given)
    assert_allclose(fit.tables["markups"]["lerner"], [*map(logit_margin, "ABCD")], rtol=1e-12)
    assert column(fit, "std_error").isna().all()
    with pytest.raises(telecli.InputError, match="run `telecli evaluate` first"):
        calibrated(None, **given)


def test_the_tutorial_prints_what_it_says_and_every_output_says_calibrated(cli):
    page = ROOT / "docs/merger-review.md"
    [(_, table)] = blocks(page, "csv")
    Path("carriers.csv").write_text(table)
    printed = follow(page, cli)
    for figure in (
        "-0.1002",
        "0.2305",
        "0.06798",
        "0.1738",
        "4.635",
        "-12,008.8",
        "0.7560",
        "-1,693.1",
    ):
        assert figure in printed
        assert figure in page.read_text()
    folder = Path("results/carriers")
    for suffix in ("md", "tex", "json", "html"):
        written = [path for path in folder.rglob(f"*.{suffix}") if ".telecli" not in path.parts]
        assert written and all("calibrated" in path.read_text() for path in written)
    refused = cli("bootstrap", "carriers.yaml")
    assert refused.exit_code == 2 and "calibrated" in refused.stderr
