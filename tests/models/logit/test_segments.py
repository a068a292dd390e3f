"""Classes, WTP space, scale and rankings against plain NumPy: likelihood, errors and tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

from telecli.engines.runtime import on_device
from telecli.models.logit import estimator, outputs, scenarios
from telecli.runs.stored import Result, covariance_frame
from tests.models.logit import brute_force as bf
from tests.support import problem_of

DRAWS, PEOPLE, EACH = 100, 250, 6
SPEC = {
    "base": "land",
    "individual": "1 + urban",
    "alternative": "price + speed",
    "panel": "id",
    "weight": "w",
}
KINDS = {
    "classes": {
        "classes": {"count": 2, "membership": "1 + old", "shared": ["urban"]},
        "scale": "age",
        "ranked": True,
    },
    "wtp": {"space": "wtp", "scale": "age", "nests": {"mobile": ["cell", "both"]}},
    "mixed_wtp": {
        "space": "wtp",
        "scale": "age",
        "random": {"price": "negative_lognormal", "speed": "normal"},
        "correlated": True,
        "ranked": True,
    },
}
SCENARIO = {"change": {"price_cell": {"multiply": 0.8}, "age": {"add": 3}}, "remove": ["both"]}
BUNDLE = {"neither": "none", "a": "cell", "b": "land", "both": "both"}


def survey():
    """Two kinds of people, who choose less carefully with age. Some rank only their top two."""
    table, rng = bf.market(PEOPLE, EACH), np.random.default_rng(1)
    person = table["id"].to_numpy() - 1
    table["old"] = rng.integers(2, size=PEOPLE)[person]
    thrifty = (rng.random(PEOPLE)[person] < 0.25 + 0.3 * table["old"]).to_numpy()[:, None]
    tastes = {"price": np.where(thrifty, -2.5, -0.6), "speed": np.where(thrifty, 0.3, 1.2)}
    v = bf.utilities(table, bf.TRUTH, tastes)[..., 0] * np.exp(
        0.5 - 0.01 * table[["age"]].to_numpy()
    )
    ranks = stats.rankdata(-v - rng.gumbel(size=v.shape), axis=1)
    ranks[(ranks > 2) & (rng.random((len(v), 1)) < 0.5)] = np.nan
    table[[f"rank_{label}" for label in bf.LABELS]] = ranks
    table["choice"] = np.array(bf.LABELS)[np.nanargmin(ranks, axis=1)]
    return table[rng.random(len(table)) < 0.9].reset_index(drop=True)


TABLE = survey()
NORMAL = stats.norm.ppf(bf.halton_points(TABLE, 2, DRAWS))


@dataclass
class Case:
    kind: str
    result: Result
    tables: dict

    def tastes(self, b):
        """Coefficients by name, each (occasions or 1, points), and the points' probabilities."""
        if self.kind == "classes":
            names = {name.removeprefix("class1.") for name in b if not name.startswith("class2.")}
            tastes = {
                n: np.array([[b.get(f"class{c}.{n}", b.get(n)) for c in (1, 2)]]) for n in names
            }
            return tastes, lambda t: softmax(
                np.outer(
                    b["membership.class2.const"] + b["membership.class2.old"] * t["old"], [0, 1]
                ),
                axis=1,
            )
        a, speed = np.array([[b["common.price"]]]), b["wtp.speed"]
        if self.kind == "mixed_wtp":
            a = -np.exp(a + b["chol.price.price"] * NORMAL[0])
            speed = speed + b["chol.speed.price"] * NORMAL[0] + b["chol.speed.speed"] * NORMAL[1]
        tastes = {name.removeprefix("wtp."): -a * value for name, value in b.items()}
        tastes |= {"common.price": a, "common.speed": -a * speed}
        return tastes, lambda t: np.full((len(t), a.shape[1]), 1 / a.shape[1])

    def utilities(self, b, table):
        tastes, _ = self.tastes(b)
        columns = []
        for a in bf.LABELS:
            v = (
                tastes.get(f"{a}.const", 0)
                + tastes.get(f"{a}.urban", 0) * table[["urban"]].to_numpy()
            )
            columns.append(
                v
                + sum(
                    tastes[f"common.{n}"] * table[[f"{n}_{a}"]].to_numpy()
                    for n in ("price", "speed")
                )
            )
        return np.stack(columns, axis=1) * self.scale(b, table)[:, None]

    def scale(self, b, table):
        return np.exp(b["scale.age"] * table[["age"]].to_numpy())

    def choose(self, b, table, removed=()):
        return bf.choose(self.utilities(b, table), b, KINDS[self.kind].get("nests"), removed)

    def shares(self, b, removed=(), **changes):
        table = TABLE.assign(**changes)
        p = np.sum(self.choose(b, table, removed)[0] * self.tastes(b)[1](table)[:, None], axis=2)
        return np.average(p, axis=0, weights=TABLE["w"])

    def joint(self, b):
        """(people, points): the log of each point's probability times that of the choices."""
        if KINDS[self.kind].get("ranked"):
            v, ranks = self.utilities(b, TABLE), TABLE.filter(like="rank_").fillna(9).to_numpy()
            log_p = 0
            for stage in (1, 2, 3):
                rest = logsumexp(v, axis=1, b=(ranks >= stage)[..., None], keepdims=True)
                log_p = log_p + np.sum((v - rest) * (ranks == stage)[..., None], axis=1)
        else:
            chosen = TABLE["choice"].map(bf.LABELS.index)
            log_p = np.log(self.choose(b, TABLE)[0][np.arange(len(TABLE)), chosen])
        mass = pd.DataFrame(self.tastes(b)[1](TABLE)).groupby(TABLE["id"]).first()
        return (pd.DataFrame(log_p).groupby(TABLE["id"]).sum() + np.log(mass)).to_numpy()

    def check(self, frame, function, value="estimate"):
        assert_allclose(frame[value], function(self.result.parameters), rtol=1e-4, atol=1e-8)
        assert_allclose(frame["std_error"], bf.delta_errors(function, self.result), rtol=2e-3)


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    spec = SPEC | KINDS[request.param] | {"bundle": BUNDLE}
    spec["choice"] = "rank" if spec.get("ranked") else "choice"
    config = {
        "model": "logit",
        "spec": spec,
        "estimation": {"draws": DRAWS, "starts": 2},
        "counterfactuals": {"s": SCENARIO},
    }
    with on_device("cpu"), pytest.MonkeyPatch.context() as patch:
        # With all the draws, and not a short sequence of its own, NumPy can match the effects.
        patch.setattr("telecli.models.logit.derived.effects._FEWEST_DRAWS", DRAWS)
        problem = problem_of(config, choices=TABLE)
        fit = estimator.estimate(problem)
        tables = {table.name: table.frame for table in outputs.describe(problem, fit).tables}
        after = {f"s/{t.name}": t.frame for t in scenarios.counterfactual(problem, fit, "s").tables}
    assert fit.converged
    stored = {"estimates": fit.table(), "covariance": covariance_frame(fit)}
    return Case(request.param, Result(None, {"objective": fit.objective}, stored), tables | after)


def test_maximum_and_sandwich(case):
    weights = TABLE.groupby("id")["w"].first().to_numpy()
    bf.assert_maximum_and_sandwich(
        lambda b: weights * logsumexp(case.joint(b), axis=1), case.result
    )


def test_shares_effects_and_elasticities(case):
    assert_allclose(case.tables["shares"]["predicted"], case.shares(case.result.parameters))

    def effects(b):
        up, down = (case.shares(b, age=TABLE["age"] + step) for step in (0.01, -0.01))
        dummies = ["urban", "old"] if case.kind == "classes" else ["urban"]
        steps = [case.shares(b, **{name: 1}) - case.shares(b, **{name: 0}) for name in dummies]
        return np.concatenate([*steps, (up - down) / 0.02])

    def elasticities(b):
        up, down = (case.shares(b, price_cell=TABLE["price_cell"] * f) for f in (1.0001, 0.9999))
        return (up - down) / 0.0002 / case.shares(b)

    case.check(case.tables["marginal_effects"], effects)
    case.check(
        case.tables["elasticities"].query("variable == 'price' and wrt == 'cell'")[:4], elasticities
    )


def test_scenario_shares_and_surplus(case):
    changes = {"price_cell": TABLE["price_cell"] * 0.8, "age": TABLE["age"] + 3}
    after = TABLE.assign(**changes)

    def surplus(b):
        tastes, mass = case.tastes(b)
        new = case.choose(b, after, ["both"])[1] / case.scale(b, after)
        old = case.choose(b, TABLE)[1] / case.scale(b, TABLE)
        by_occasion = np.sum(mass(TABLE) * (new - old) / -tastes["common.price"], axis=1)
        return [np.average(by_occasion, weights=TABLE["w"])]

    case.check(
        case.tables["s/shares"],
        lambda b: case.shares(b, ["both"], **changes) - case.shares(b),
        "change",
    )
    case.check(case.tables["s/welfare"], surplus, "surplus_change")


def test_willingness_to_pay_and_gamma(case):
    table, b = case.tables["willingness_to_pay"], case.result.parameters
    if case.kind == "classes":
        assert list(table.columns[:2]) == ["class", "term"]
        case.check(
            table.query("term == 'speed'"),
            lambda b: [-b[f"class{c}.common.speed"] / b[f"class{c}.common.price"] for c in (1, 2)],
        )
    else:
        case.check(table, lambda b: [b[f"wtp.{term}"] for term in table["term"]])
    tastes, mass = case.tastes(b)
    by_point = tastes["both.const"] - tastes["cell.const"] + tastes["none.const"]
    expected = np.average(
        pd.DataFrame(by_point * mass(TABLE)).sum(axis=1).groupby(TABLE["id"]).first(),
        weights=TABLE.groupby("id")["w"].first(),
    )
    # The table's mean of a lognormal is exact, and this one is over 25,000 draws.
    tolerance = 0.01 if case.kind == "mixed_wtp" else 1e-9
    assert case.tables["gamma_decomposition"]["estimate"][0] == pytest.approx(
        expected, rel=tolerance
    )


def test_what_each_persons_choices_say(case):
    b = case.result.parameters
    given_choices = softmax(case.joint(b), axis=1)
    if case.kind == "classes":
        people, weights = case.tables["class_probabilities"], TABLE.groupby("id")["w"].first()
        assert_allclose(people["posterior"], given_choices.ravel(), atol=1e-12)

        def shares(b):
            priors = pd.DataFrame(case.tastes(b)[1](TABLE)).groupby(TABLE["id"]).first()
            return np.average(priors, axis=0, weights=weights)

        case.check(case.tables["classes"], shares)
        assert shares(b)[0] > shares(b)[1]
    elif case.kind == "mixed_wtp":
        tastes, first = case.tastes(b)[0], ~TABLE["id"].duplicated()
        worth = (-tastes["common.speed"] / tastes["common.price"])[first]
        mean = np.sum(given_choices * worth, axis=1)
        rows = case.tables["individual_coefficients"].query("term == 'speed'")
        assert_allclose(rows["mean"], mean)
        assert_allclose(rows["sd"] ** 2, np.sum(given_choices * worth**2, axis=1) - mean**2)
    else:
        assert not {"class_probabilities", "individual_coefficients"} & set(case.tables)
