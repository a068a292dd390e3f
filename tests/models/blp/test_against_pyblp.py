"""What has no published reference, against pyblp on markets that pyblp simulates."""

import numpy as np
import pandas as pd
import pyblp
import pytest
from numpy.testing import assert_allclose
from pyblp import Formulation

import telecli
from tests.models.blp.cases import STAY, changed, statistics
from tests.support import column, problem_of

FORMULAS = Formulation("1 + prices + x"), Formulation("0 + x + prices"), Formulation("1 + x + w")
SPEC = {"linear": "1 + prices + x", "random": "0 + x + prices", "demographics": "income"}
BASE = {
    "model": "blp",
    "spec": SPEC | {"interactions": {"prices": ["income"]}, "nests": False},
    "estimation": {"fixed": {"sigma.prices": 0}},
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    ids = pd.DataFrame(pyblp.data_to_dict(pyblp.build_id_data(T=24, J=14, F=4)))
    ids = ids[rng.random(len(ids)) < 0.8].astype(int)
    ids = ids.assign(nesting_ids=rng.integers(2, size=len(ids)), x=rng.uniform(0, 3, len(ids)))
    agents = pd.DataFrame({"market_ids": np.repeat(range(24), 15), "weights": 1 / 15})
    agents = agents.assign(nodes0=rng.normal(size=360), income=rng.uniform(0, 2, 360))
    agents["income"] *= rng.uniform(0.3, 1.5, 24)[agents["market_ids"]]
    simulation = pyblp.Simulation(
        FORMULAS,
        ids,
        beta=[0, -3, 1],
        sigma=np.diag([1, 0]),
        pi=[[0], [0.4]],
        gamma=[0.2, 0.1, 0.6],
        rho=0.3,
        agent_formulation=Formulation("0 + income"),
        agent_data=agents,
        xi_variance=0.02,
        omega_variance=0.002,
        costs_type="log",
        seed=3,
    )
    solved = simulation.replace_endogenous().product_data
    products = ids.assign(**{name: solved[name][:, 0] for name in ("prices", "shares", "w")})
    products = products.reset_index(drop=True)
    rivals = pyblp.build_differentiation_instruments(Formulation("0 + x + w"), products)
    income = agents.groupby("market_ids")["income"].mean().to_numpy()[products["market_ids"]]
    in_nest = products.groupby(["market_ids", "nesting_ids"])["x"].transform("size")
    z = np.column_stack([rivals, products.w, products.x**2, income, income * products.w, in_nest])
    products = products.assign(**{f"demand_instruments{n}": v for n, v in enumerate(z.T)})
    products = products.assign(**{f"supply_instruments{n}": v for n, v in enumerate(rivals.T)})
    products["clustering_ids"] = rng.integers(60, size=len(products))
    return {"products": products, "agents": agents}


def peer_problem(data, *, supply=False, nests=False, first=FORMULAS[0]):
    products = data["products"] if nests else data["products"].drop(columns="nesting_ids")
    formulas = (first, *FORMULAS[1 : 2 + supply])
    demographics = Formulation("0 + income")
    return pyblp.Problem(formulas, products, demographics, data["agents"], costs_type="log")


def peer_at(problem, values, **options):
    """pyblp, one step, at our nonlinear parameters."""
    rho = values.filter(regex="^rho").to_numpy()
    return problem.solve(
        np.diag([values["sigma.x"], 0]),
        [[0], [values["pi.prices.income"]]],
        rho if len(rho) else None,
        beta=[None, values["linear.prices"], None] if problem.K3 else None,
        **{"method": "1s", "optimization": STAY} | options,
    )


def assert_same_optimum(ours, peer):
    """pyblp's own gradient vanishes at our estimates, and everything else agrees there."""
    assert ours.record["converged"]
    assert ours.record["objective"] == pytest.approx(peer.objective.item(), rel=1e-7, abs=1e-9)
    assert abs(peer.gradient).max() < 1e-5
    estimates = np.r_[
        peer.beta[:, 0], peer.sigma[0, 0], peer.pi[1], peer.rho[:, 0], peer.gamma[:, 0]
    ]
    errors = [peer.beta_se[:, 0], peer.sigma_se[0, :1], peer.pi_se[1], peer.rho_se[:, 0]]
    assert_allclose(column(ours).drop("sigma.prices"), estimates, rtol=1e-6)
    expected = np.concatenate([*errors, peer.gamma_se[:, 0]])
    assert_allclose(column(ours, "std_error").drop("sigma.prices"), expected, rtol=1e-5)


def test_nests_with_random_terms_joint_supply_and_a_merger(data):
    spec = {"nests": None, "rho_per_nest": True, "costs": "1 + x + w", "cost_form": "log"}
    config = changed(BASE, spec=spec, estimation={"steps": 1})
    config["counterfactuals"] = {"merger": {"merge": [[0, 1]]}}
    ours = telecli.estimate(config, data=data, report=False)
    peer = peer_at(peer_problem(data, supply=True, nests=True), column(ours))
    assert_same_optimum(ours, peer)
    for name, matrix in (
        ("elasticities", peer.compute_elasticities()),
        ("diversion", peer.compute_diversion_ratios()),
    ):
        assert_allclose(ours.tables[name].iloc[:, -1], matrix[~np.isnan(matrix)], rtol=1e-7)

    tables = telecli.counterfactual(config, data=data, report=False).tables
    owners = data["products"]["firm_ids"].replace(1, 0).to_numpy()
    prices = peer.compute_prices(firm_ids=owners, costs=peer.compute_costs())
    shares = peer.compute_shares(prices)
    assert_allclose(tables["merger/products"]["price_after"], prices[:, 0], rtol=1e-8)
    expected = np.c_[peer.compute_consumer_surpluses(prices), peer.compute_hhi(owners, shares)]
    assert_allclose(tables["merger/markets"][["surplus_after", "hhi_after"]], expected, rtol=1e-7)


def test_two_clustered_steps_with_two_sets_of_fixed_effects(data):
    spec = {"absorb": ["firm_ids", "market_ids"], "cluster": "clustering_ids"}
    data = data | {"products": data["products"].drop(columns="demand_instruments6")}
    data["products"] = data["products"].rename(
        columns={"demand_instruments8": "demand_instruments6"}
    )
    config = changed(BASE, spec=spec)
    first = telecli.estimate(changed(config, estimation={"steps": 1}), data=data, report=False)
    ours = telecli.estimate(config, data=data, report=False)
    problem = peer_problem(data, first=Formulation("prices + x", "C(firm_ids) + C(market_ids)"))
    kinds = {"W_type": "clustered", "se_type": "clustered"}
    weight = peer_at(problem, column(first), **kinds).updated_W
    assert_same_optimum(ours, peer_at(problem, column(ours), W=weight, **kinds))
    assert statistics(ours)["hansen_df"] == problem.MD - 4


@pytest.mark.parametrize("supply", [False, True])
def test_optimal_instruments(data, supply):
    costs = {"costs": "1 + x + w", "cost_form": "log"} if supply else {}
    config = changed(BASE, spec=costs, estimation={"steps": 1})
    first = telecli.estimate(config, data=data, report=False)
    optimal = changed(config, spec={"instruments": {"optimal": True}})
    ours = telecli.estimate(optimal, data=data, report=False)
    peer = peer_at(peer_problem(data, supply=supply), column(first))
    problem = peer.compute_optimal_instruments(method="approximate").to_problem()
    assert_same_optimum(ours, peer_at(problem, column(ours)))


@pytest.mark.parametrize("kind", ["blp", "differentiation", "quadratic"])
def test_built_instruments(data, kind):
    config = changed(BASE, spec={"instruments": {"demand": "0", "build": kind}})
    config["estimation"] = {"fixed": {"sigma.prices": 0, "sigma.x": 1}}
    ours = problem_of(config, **data).equations[0].excluded
    x, products = Formulation("0 + x"), data["products"]
    if kind == "blp":
        assert_allclose(ours, pyblp.build_blp_instruments(Formulation("1 + x"), products))
    else:
        version = "local" if kind == "differentiation" else kind
        theirs = pyblp.build_differentiation_instruments(x, products, version=version)
        assert_allclose(ours[:, [1, 3]], theirs)


def test_a_window_is_the_fit_of_the_markets_so_far(data):
    config = changed(BASE, estimation={"steps": 1, "windows": {"ends": [11, 23]}})
    table = telecli.estimate(config, data=data, report=False).tables["expanding_window"]
    window = table.query("window_end == '11'").set_index("parameter")
    early = {name: frame.query("market_ids <= 11") for name, frame in data.items()}
    peer = peer_at(peer_problem(early), window["estimate"])
    assert abs(peer.gradient).max() < 1e-5
    assert_allclose(window["objective"], peer.objective.item(), rtol=1e-7)
    assert_allclose(window["std_error"][:3], peer.beta_se[:, 0], rtol=1e-5)
    assert (window["n_obs"] == len(early["products"])).all()


def test_gauss_hermite_agents(data):
    spec = {"linear": "1 + prices + x", "random": "0 + x", "nests": False}
    spec["integration"] = {"rule": "gauss_hermite", "size": 7}
    config = {"model": "blp", "spec": spec, "estimation": {"steps": 1, "start": {"sigma.x": -1}}}
    ours = telecli.estimate(config, data={"products": data["products"]}, report=False)
    products, rule = data["products"].drop(columns="nesting_ids"), pyblp.Integration("product", 7)
    problem = pyblp.Problem((FORMULAS[0], Formulation("0 + x")), products, integration=rule)
    peer = problem.solve(1, method="1s", optimization=pyblp.Optimization("bfgs", {"gtol": 1e-7}))
    assert_allclose(column(ours), np.r_[peer.beta[:, 0], abs(peer.sigma[0])], rtol=1e-5)
