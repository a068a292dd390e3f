"""Every kind of logit against plain NumPy: likelihood, errors, derived tables and scenarios."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
from numpy.testing import assert_allclose

import telecli
from tests.models.logit import brute_force as bf

DRAWS = 100
KINDS = {
    "plain": {},
    "nested": {"nests": {"mobile": ["cell", "both"], "other": ["land", "none"]}},
    "correlated": {
        "random": {"price": "negative_lognormal", "speed": "normal"},
        "correlated": True,
    },
    "normal_price": {"random": {"price": "normal", "speed": "triangular"}},
}
SCENARIOS = {
    "nothing": {"change": {"price": {"multiply": 1}}},
    "mixed": {"change": {"price_cell": {"multiply": 0.8}}, "remove": ["both"]},
}
BUNDLE = {"neither": "none", "a": "cell", "b": "land", "both": "both"}
PROFILES = {
    "groups": {"young": {"age": "p25", "price_cell": 1}},
    "over": {"urban": [0, 1]},
}


@dataclass
class Case:
    table: object
    spec: dict
    result: object
    scenarios: dict

    @cached_property
    def points(self):
        return bf.halton_points(self.table, 2, DRAWS)

    def tastes(self, b, points=None):
        return bf.tastes_at(
            b, self.spec.get("random", {}), self.points if points is None else points
        )

    def choose(self, b, table=None, removed=(), points=None):
        v = bf.utilities(self.table if table is None else table, b, self.tastes(b, points))
        return bf.choose(v, b, self.spec.get("nests"), removed)

    def average(self, values):
        return np.average(values, axis=0, weights=self.table["w"])

    def shares(self, b, removed=(), **changes):
        return self.average(self.choose(b, self.table.assign(**changes), removed)[0].mean(axis=-1))

    def check(self, frame, function, value="estimate", rtol=1e-4, error_rtol=1e-3, step=1e-3):
        assert_allclose(frame[value], function(self.result.parameters), rtol=rtol, atol=1e-8)
        assert_allclose(
            frame["std_error"], bf.delta_errors(function, self.result, step), rtol=error_rtol
        )


@pytest.fixture(scope="module", params=KINDS)
def case(request, tmp_path_factory):
    spec, out = bf.SPEC | KINDS[request.param], tmp_path_factory.mktemp("run")
    table = bf.market(200, 5, dispersion=0.8 * ("random" in spec))
    table = table[np.random.default_rng(1).random(len(table)) < 0.8].reset_index(drop=True)
    spec |= {"panel": "id", "weight": "w", "bundle": BUNDLE, "profiles": PROFILES}
    arguments = {"out": out, "more": {"counterfactuals": SCENARIOS}, **spec}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(out.parent)
        result = bf.fit(table, {"draws": DRAWS}, **arguments)
        scenarios = bf.fit(table, {"draws": DRAWS}, telecli.counterfactual, **arguments)
    assert result.converged
    return Case(table, spec, result, scenarios.tables)


def test_maximum_and_sandwich(case):
    weights = case.table.groupby("id")["w"].first().to_numpy()

    def by_person(b):
        return weights * bf.log_likelihoods(case.table, case.choose(b)[0]).to_numpy()

    bf.assert_maximum_and_sandwich(by_person, case.result)


def test_shares_and_marginal_effects(case):
    assert_allclose(case.result.tables["shares"]["predicted"], case.shares(case.result.parameters))

    def effects(b):
        up, down = (case.shares(b, age=case.table["age"] + step) for step in (0.01, -0.01))
        return [*(up - down) / 0.02, *case.shares(b, urban=1) - case.shares(b, urban=0)]

    case.check(case.result.tables["marginal_effects"], effects)


def test_elasticities_of_shares_and_of_total_demand(case):
    def elasticities(b):
        def demands(step):
            rise = step * case.table["price_cell"]
            shares = case.shares(
                b, **{p: case.table[p] + rise for p in ("price_cell", "price_both")}
            )
            return np.log([*shares, shares[0] + shares[1], shares[0] + shares[2]])

        return (demands(1e-4) - demands(-1e-4)) / 2e-4

    frame = case.result.tables["elasticities"].query("variable == 'price'")
    case.check(frame[frame["wrt"] == "total_cell"], elasticities)
    b, own = case.result.parameters, frame.query("wrt == 'land' and alternative == 'land'")
    dearer = case.shares(b, price_land=case.table["price_land"] * 1.00001)
    assert own["estimate"].item() == pytest.approx(1e5 * np.log(dearer / case.shares(b))[2], 1e-4)


def test_scenario_shares_and_surplus(case):
    cheaper = {"price_cell": 0.8 * case.table["price_cell"]}
    frame = case.scenarios["mixed/shares"]
    case.check(frame, lambda b: case.shares(b, ["both"], **cheaper) - case.shares(b), "change")
    over_tastes = np.median if case.spec.get("random", {}).get("price") == "normal" else np.mean

    def surplus(b):
        gain = case.choose(b, case.table.assign(**cheaper), ["both"])[1] - case.choose(b)[1]
        alpha = -case.tastes(b).get("price", b["common.price"])
        return [case.average(over_tastes(gain / alpha, axis=1))]

    # A median of finite draws moves in jumps: only a long step shows its slope, and roughly.
    rough = {"step": 0.3, "error_rtol": 0.03} if over_tastes is np.median else {}
    case.check(case.scenarios["mixed/welfare"], surplus, "surplus_change", **rough)
    assert not case.scenarios["nothing/shares"]["change"].any()
    assert case.scenarios["nothing/welfare"]["surplus_change"].item() == 0


@pytest.fixture
def population():
    return bf.halton_points({"id": [1]}, 2, 50_000)


def test_profiles_and_gamma(case, population):
    table = case.table.drop(columns="choice")
    order = table.sort_values("age")
    quartile = order["age"][order["w"].cumsum() >= 0.25 * table["w"].sum()].iloc[0]
    typical = table.iloc[:1] * 0.0 + case.average(table)
    young = typical.assign(age=quartile, price_cell=1.0)

    def probabilities(b):
        points = population[..., :2000]
        return np.ravel(
            [case.choose(b, young.assign(urban=u), (), points)[0].mean(-1) for u in (0, 1)]
        )

    def gamma(b):
        return bf.utilities(young, b, case.tastes(b, population)).mean(axis=-1) @ [1, -1, -1, 1]

    case.check(case.result.tables["profiles"], probabilities)
    # The mean taste is simulated here, and exact there.
    tolerance = 0.005 if "random" in case.spec else 1e-5
    case.check(case.result.tables["gamma"], gamma, rtol=tolerance, error_rtol=tolerance)
    terms = case.result.tables["gamma_decomposition"]
    assert list(terms["term"]) == [*bf.TERMS, "price", "speed"]


def test_willingness_to_pay_and_taste_distributions(case, population):
    normal_price = case.spec.get("random", {}).get("price") == "normal"
    average = np.median if normal_price else np.mean

    def ratios(b):
        tastes = {"price": b["common.price"], "speed": b["common.speed"]} | case.tastes(
            b, population
        )
        return [average(-value / tastes["price"]) for value in (tastes["speed"], b["cell.const"])]

    frame = case.result.tables["willingness_to_pay"].set_index("term").loc[["speed", "cell.const"]]
    assert_allclose(frame["estimate"], ratios(case.result.parameters), rtol=0.005)
    errors = bf.delta_errors(ratios, case.result, step=0.2)  # long enough to smooth a median
    assert_allclose(frame["std_error"], errors, rtol=0.03)
    assert any("prefer higher prices" in text for text in case.result.warnings) == normal_price
    for name, drawn in case.tastes(case.result.parameters, population).items():
        expected = (
            drawn.mean(),
            drawn.std(),
            *np.quantile(drawn, [0.05, 0.5, 0.95]),
            np.mean(drawn > 0),
        )
        row = case.result.tables["random_coefficients"].set_index("term").loc[name]
        assert_allclose(row, expected, rtol=0.01, atol=0.002)
