"""Micro moments and richer tastes: pyblp 1.3's figures, pyblp itself, and bad surveys."""

import numpy as np
import pyblp
import pytest
from numpy.testing import assert_allclose
from pyblp import Formulation

import telecli
from telecli.models.blp import bootstrap, estimator
from telecli.models.blp.micro.kernel import survey_totals
from tests.models.blp.cases import (
    NEVO,
    PETRIN,
    STAY,
    assert_matches,
    changed,
    nevo_markets,
    said,
    statistics,
)
from tests.support import assert_lowers_for_cuda, column, compilations, problem_of

BUYERS = {
    "observations": 200,
    "markets": ["C01Q1", "C01Q2"],
    "sample": "first.inside",
    "moments": {
        "leave": {"mean": "1 - second.inside", "value": 0.28},
        "mushy": {"mean": "first.mushy * second.mushy", "value": 0.31},
        "rich": {"covariance": ["agent.income", "first.prices"], "value": 0.001},
    },
}
START = {"sigma.const": 1, "sigma.prices": 2, "sigma.mushy": 2, "pi.prices.income": 1}
SURVEYED = NEVO | {
    "spec": {"linear": "0 + prices", "absorb": "product_ids", "random": "1 + prices + mushy"}
    | {"demographics": "income", "interactions": {"prices": "income"}, "micro": {"buyers": BUYERS}},
    "estimation": {"start": START},
    "report": {"pairwise": False},
}


def test_a_survey_with_second_choices():
    expected = {
        "linear.prices": (-36.0891, 1.2162),
        "sigma.const": (0.04325, 0.11337),
        "sigma.prices": (2.94688, 0.90349),
        "sigma.mushy": (0.85071, 0.25707),
        "pi.prices.income": (12.0696, 1.1524),
    }
    fit = telecli.estimate(SURVEYED, report=False)
    assert_matches(fit, 196.9961, expected)
    assert statistics(fit)["hansen_df"] == 20 + 3 - 5


def test_second_choices_within_nests():
    config = changed(SURVEYED, spec={"nests": "mushy"}, parameters=START | {"rho": 0.5})
    moments = telecli.evaluate(config, report=False).tables["micro_moments"]
    assert_allclose(moments["model"], [0.209689, 0.322052, 0.0013026], rtol=1e-4)


@pytest.mark.validation
def test_the_bootstrap_carries_the_surveys_error():
    """The survey alone sets pi here, so draws without its error would not move it at all."""
    rich = {"observations": 200, "moments": {"rich": mean("agent.income", given="first.inside")}}
    spec = {"random": "1", "demographics": "income", "micro": {"buyers": rich}}
    spec["instruments"] = {"demand": "demand_instruments0"}
    config = {"model": "blp", "spec": spec, "estimation": {"fixed": {"sigma.const": 0}}}
    problem = problem_of(config, **nevo_markets(8))
    fit, pi = estimator.estimate(problem), problem.settings.names.index("pi.const.income")
    with compilations() as compiled:
        draws = [bootstrap.resample(problem, fit, np.random.default_rng(n)) for n in range(60)]
    assert compiled == [] and all(draw.converged for draw in draws)
    spread = np.std([draw.estimates[pi] for draw in draws])
    assert spread == pytest.approx(fit.std_errors[pi], rel=0.28)  # 60 draws measure it to 9%


def test_petrins_minivans_at_pyblps_estimates():
    values = [0.03, 0.12, -0.092, -1.3, -0.16, 1.6, -3.9, -12, -24, 0.42, 0.17, 0.10, 0.25]
    given = dict(zip(PETRIN["estimation"]["start"], values, strict=True))
    config = changed(PETRIN, estimation={"steps": 1}, parameters=given, report={"pairwise": False})
    fit = telecli.evaluate(config, report=False)
    assert_allclose(statistics(fit)[["objective", "micro_objective"]], [199.6835, 9.4264], 1e-5)
    moments = fit.tables["micro_moments"].set_index("moment")[["model", "std_error"]]
    expected = [[3.863695, 0.133518], [0.0818159, 0.0028072]]
    assert_allclose(moments.loc[["E[fs | mi]", "E[new | mid]"]], expected, rtol=1e-4)
    assert column(fit, "std_error")["pi.mi.I(log(fs)*fv)"] == pytest.approx(0.05193, rel=1e-3)


def test_correlated_tastes_with_a_lognormal_price():
    spec = {
        "linear": "1 + sugar + mushy",
        "random": "1 + prices",
        "correlated": ["const", "prices"],
    }
    spec["distributions"] = {"prices": "negative_lognormal"}
    start = {"chol.const.const": 0.5, "chol.prices.const": 0.1, "chol.prices.prices": 0.3}
    estimation = {"steps": 1, "start": start | {"mean.prices": 3}}
    config = NEVO | {"spec": spec, "estimation": estimation, "report": {"pairwise": False}}
    expected = dict(zip(start, [(0.74786, None), (0.63542, None), (-0.23610, None)], strict=True))
    fit = telecli.estimate(config, report=False)
    assert_matches(fit, 268.0734, expected | {"mean.prices": (2.37578, 0.12558)})
    assert statistics(fit)["share_preferring_higher_prices"] == 0
    with pytest.raises(telecli.InputError, match="its own mean"):
        telecli.validate(changed(config, spec={"linear": "1 + prices"}))


def test_node_columns_go_in_order_or_by_term():
    data = nevo_markets(2)
    config = {"model": "blp", "spec": {"random": "1 + prices + sugar"}}
    config["estimation"] = {"fixed": {"sigma.prices": 0}}
    assert said(telecli.validate(config, data=data), "`spec.nodes: by_term`")
    for rule, name in (("in_order", "nodes1"), ("by_term", "nodes2")):
        chosen = changed(config, spec={"nodes": rule})
        assert not telecli.validate(chosen, data=data).warnings
        sugar = problem_of(chosen, **data).demand.agents.traits[1, :, 2]
        assert_allclose(sugar, data["agents"][name].tail(20))


@pytest.mark.validation
def test_a_random_term_whose_sigma_is_fixed_at_zero_is_plain_logit():
    data, plain = nevo_markets(4), {"model": "blp", "estimation": {"supply": "joint"}}
    plain["spec"] = {"costs": "1 + sugar", "instruments": {"supply": "mushy"}}
    unspread = changed(plain, spec={"random": "1"}, estimation={"fixed": {"sigma.const": 0}})
    expected, found = (telecli.estimate(c, data=data, report=False) for c in (plain, unspread))
    assert_allclose(column(found).drop("sigma.const"), column(expected), rtol=1e-6)


def mean(expression, value=0.3, **keys):
    return {"mean": expression, "value": value, **keys}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sample": "agent.income"}, "sample.*negative"),
        ({"markets": ["nowhere"]}, "no market `nowhere`"),
        ({"moments": {"m": mean("first.mushy", given="agent.income")}}, "moments.m.*negative"),
        ({"moments": {"m": mean("agent.age", given="first.sugar > 99")}}, "moments.m.*empty"),
        (
            {"moments": {"a": mean("first.mushy"), "b": mean("1 - first.mushy")}},
            "`a`, `b`.*singular",
        ),
        ({"moments": {"m": mean("first.inside")}}, "same answer"),
        ({"moments": {"m": mean("first.mushy", 31)}}, "run from 0 to 1"),
        ({"moments": {"m": mean("log(second.prices)")}}, "undefined"),
        ({"moments": {"m": mean("sugar")}}, "say whose `sugar`"),
        ({"moments": {"m": mean("third.sugar")}}, "not allowed"),
        ({"moments": {"m": mean("first.suger")}}, "Did you mean `sugar`"),
        ({"moments": {"m": mean("first.firm_ids == '9'")}}, "no row has `9`"),
        ({"moments": {"m": mean("first.firm_ids")}}, "no arithmetic"),
    ],
)
def test_bad_surveys(keys, message):
    config = {"model": "blp", "spec": {"micro": {"s": BUYERS | {"markets": None} | keys}}}
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(config, data=nevo_markets(2))


@pytest.mark.validation
def test_the_closed_form_agrees_with_automatic_differentiation():
    """An expression about both the agent and the choice takes the general road."""
    moments = {
        "sweet": {"correlation": ["agent.income", "first.sugar"], "value": 0.1},
        "dear": mean("log(first.prices)", -2, given="first.firm_ids != '1'"),
    }
    spec = {"linear": "1", "random": "1 + prices", "demographics": "income"}
    spec["distributions"] = {"prices": "negative_lognormal"}
    values = {"mean.prices": 3, "sigma.const": 1, "sigma.prices": 0.3}
    config = {
        "model": "blp",
        "parameters": values | {"pi.const.income": 1, "pi.prices.income": 0.2},
    }
    fits = []
    for sample in ("1 + (agent.age > 0)", "if_else(agent.age > 0, 2, 1 + 0 * first.sugar)"):
        spec["micro"] = {"s": {"observations": 100, "sample": sample, "moments": moments}}
        fits.append(telecli.evaluate(config | {"spec": spec}, data=nevo_markets(4), report=False))
    assert_allclose(*(fit.covariance for fit in fits), rtol=1e-7)


def test_the_survey_kernel_lowers_for_cuda():
    problem = problem_of(SURVEYED)
    survey, layout = problem.surveys[0], problem.demand.layout
    rows, offers, people = survey.parts[0]
    nonlinear = layout.nonlinear_at(np.ones(len(layout.names)))
    at = nonlinear, offers, people, np.zeros(rows.shape), np.zeros((*rows.shape, len(START)))
    assert_lowers_for_cuda(lambda *arrays: survey_totals(survey.form, *arrays), *at)


def peer_moments(markets):
    """The surveys of the test below, written out for pyblp. Choice 0 is the outside good."""

    def own(products, name, outside=0.0):
        return np.r_[outside, problem_columns[name][products.market_ids[0, 0]]]

    rows = nevo_markets(8)["products"]
    problem_columns = {name: dict(list(rows[name].groupby(rows["market_ids"]))) for name in rows}

    def cells(dataset, name, function, dimensions):
        def values(t, products, agents):
            shape = (agents.size, *[1 + products.size] * dimensions)
            return np.broadcast_to(function(products, agents), shape).astype(float)

        return values if dataset is None else pyblp.MicroPart(name, dataset, values)

    def ratio(name, value, dataset, dimensions, answer, given):
        def both(p, a):
            return answer(p, a) * given(p, a)

        parts = [cells(dataset, f"{name}{n}", f, dimensions) for n, f in enumerate((both, given))]
        return pyblp.MicroMoment(
            name, value, parts, lambda v: v[0] / v[1], lambda v: [1 / v[1], -v[0] / v[1] ** 2]
        )

    def income(products, agents):
        return agents.demographics[:, :1]

    def sugar(products, agents):
        return own(products, "sugar")

    def correlation(v):
        return (v[2] - v[0] * v[1]) / np.sqrt((v[3] - v[0] ** 2) * (v[4] - v[1] ** 2))

    asked = cells(None, "", lambda p, a: 1 + (income(p, a) > 0) + own(p, "mushy"), 1)
    everyone = pyblp.MicroDataset("everyone", 500, asked)
    powers = [(1, 0), (0, 1), (1, 1), (2, 0), (0, 2)]
    parts = [
        cells(everyone, f"r{m}{n}", lambda p, a, m=m, n=n: income(p, a) ** m * sugar(p, a) ** n, 1)
        for m, n in powers
    ]
    pairs = pyblp.MicroDataset("pairs", 300, cells(None, "", lambda p, a: 1, 2), market_ids=markets)

    def firms(products):
        return own(products, "firm_ids", np.nan)

    return [
        pyblp.MicroMoment(
            "sweet",
            0.1,
            parts,
            correlation,
            lambda v: [correlation(v + 1e-99j * e).imag * 1e99 for e in np.eye(5)],
        ),
        ratio("rivals", 0.3, everyone, 1, lambda p, a: firms(p) > 1, lambda p, a: income(p, a) > 0),
        ratio(
            "loyal",
            0.2,
            pairs,
            2,
            lambda p, a: firms(p)[:, None] == firms(p),
            lambda p, a: firms(p)[:, None] == 1,
        ),
        ratio("tempted", 8, pairs, 2, sugar, lambda p, a: np.isnan(firms(p))[:, None]),
    ]


@pytest.mark.validation
@pytest.mark.parametrize("nests", [False, "mushy"])
def test_two_surveys_with_labels_and_a_correlation_are_pyblps(nests):
    data, markets = nevo_markets(8), ["C01Q1", "C03Q1"]
    everyone = {
        "sweet": {"correlation": ["agent.income", "first.sugar"], "value": 0.1},
        "rivals": mean("first.firm_ids != '1'", given="agent.income > 0"),
    }
    pairs = {
        "loyal": mean("first.firm_ids == second.firm_ids", 0.2, given="first.firm_ids == 1"),
        "tempted": mean("second.sugar", 8, given="1 - first.inside"),
    }
    surveys = {
        "everyone": {
            "observations": 500,
            "sample": "1 + (agent.income > 0) + first.mushy",
            "moments": everyone,
        },
        "pairs": {"observations": 300, "markets": markets, "moments": pairs},
    }
    spec = {"linear": "1 + prices", "random": "1 + sugar", "correlated": ["const", "sugar"]}
    spec |= {"demographics": "income", "interactions": {"sugar": "income"}, "nests": nests}
    spec |= {
        "micro": surveys,
        "cluster": "product_ids",
        "instruments": {"demand": "+".join(f"demand_instruments{n}" for n in range(6))},
    }
    values = {
        "chol.const.const": 1,
        "chol.sugar.const": -0.05,
        "chol.sugar.sugar": 0.1,
        "pi.sugar.income": 0.05,
    }
    config = {"model": "blp", "spec": spec, "parameters": values | ({"rho": 0.4} if nests else {})}
    ours = telecli.evaluate(config, data=data, report=False)

    products = data["products"].drop(columns=[f"demand_instruments{n}" for n in range(6, 20)])
    products["clustering_ids"] = products["product_ids"]
    problem = pyblp.Problem(
        (Formulation("1 + prices"), Formulation("1 + sugar")),
        products.assign(nesting_ids=products["mushy"]) if nests else products,
        Formulation("0 + income"),
        data["agents"],
    )
    peer = problem.solve(
        [[1, 0], [-0.05, 0.1]],
        [[0], [0.05]],
        0.4 if nests else None,
        optimization=STAY,
        check_optimality="gradient",
        W_type="clustered",
        se_type="clustered",
        micro_moments=peer_moments(markets),
    )
    assert ours.objective == pytest.approx(peer.objective.item(), rel=1e-8)
    expected = np.c_[peer.micro_values, np.sqrt(np.diag(peer.micro_covariances))]
    assert_allclose(ours.tables["micro_moments"][["model", "std_error"]], expected, rtol=1e-8)
    errors = [
        peer.beta_se[:, 0],
        peer.sigma_se[np.tril_indices(2)],
        peer.pi_se[1],
        peer.rho_se[:, 0],
    ]
    assert_allclose(column(ours, "std_error"), np.concatenate(errors), rtol=1e-6)
