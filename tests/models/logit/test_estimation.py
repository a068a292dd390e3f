"""Identification, the search, and inference."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import telecli
from telecli import InputError
from telecli.models.logit import economics, estimator, outputs
from tests.models.logit import brute_force as bf
from tests.support import assert_lowers_for_cuda, column, compilations, problem_of

TABLE, VARIED = bf.market(), bf.market(dispersion=0.8)
MIXED = bf.SPEC | {"random": {"price": "negative_lognormal", "speed": "normal"}, "panel": "id"}
NESTED = bf.SPEC | {"nests": {"mobile": ["cell", "both"]}}
DRAWS = {"draws": 100, "starts": 1}
KINDS = pytest.mark.parametrize("spec", [bf.SPEC, NESTED, MIXED], ids=["plain", "nested", "mixed"])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"individual": "1 + age + urban + I(2*age + urban)"}, r"`age`, `urban`, `I\(.*collinear"),
        ({"alternative": "price + speed + I(price - speed)"}, "collinear"),
        ({"alternative": "price + age"}, "`age`.*cancels.*spec.individual"),
        ({"nests": {"all": bf.LABELS}}, "`lambda.all` is not identified"),
        (
            {"individual": "1", "alternative": None, "nests": {"a": ["cell", "both"]}},
            "not identified",
        ),
    ],
)
def test_validate_finds_what_is_not_identified(spec, message):
    with pytest.raises(InputError, match=message):
        telecli.validate({"model": "logit", "spec": bf.SPEC | spec}, data={"choices": TABLE})


@KINDS
@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_units_change_nothing(spec, factor):
    scaled = {name: VARIED[name] * factor for name in VARIED if name.startswith(("speed", "age"))}
    usual, result = (bf.fit(t, DRAWS, **spec) for t in (VARIED, VARIED.assign(**scaled)))
    assert result.converged
    assert result.objective == pytest.approx(usual.objective, abs=1e-7)
    units = np.where(column(usual).index.str.contains("speed|age"), factor, 1.0)
    errors = column(usual, "std_error")
    assert_allclose((column(result) * units - column(usual)) / errors, 0, atol=1e-6)
    assert_allclose(column(result, "std_error") * units, errors, rtol=1e-5)


@KINDS
def test_too_few_iterations_exit_3_with_the_reason(spec, cli, tmp_path):
    VARIED.to_csv("choices.csv", index=False)
    config = {"model": "logit", "data": {"choices": "choices.csv"}, "spec": spec}
    config["estimation"] = DRAWS | {"max_iterations": 1}
    (tmp_path / "few.yaml").write_text(yaml.safe_dump(config))
    outcome = cli("estimate", "few.yaml", "--no-report")
    assert outcome.exit_code == 3
    assert "max_iterations" in outcome.stdout + outcome.stderr
    run = telecli.load_run("results/few")
    assert run.estimates["std_error"].isna().all()
    assert "did not converge" in run.record["error_kind"]


@pytest.mark.parametrize("spec", [bf.SPEC, NESTED], ids=["plain", "nested"])
def test_separation_names_the_term(spec):
    table = TABLE.assign(fan=(TABLE["choice"] == "cell") & (TABLE.index % 3 == 0))
    result = bf.fit(table, **spec | {"individual": "1 + age + fan"})
    assert not result.converged
    assert "Separation" in result.record["failure"]
    assert "cell.fan" in result.record["failure"]
    assert "age" not in result.record["failure"]


def test_a_raw_year_and_its_square_are_not_taken_for_separation():
    spec, years = {"individual": "1 + year + I(year**2)"}, TABLE.index % 3
    raw, centred = (bf.fit(TABLE.assign(year=years + first), **spec) for first in (2000, -1))
    assert raw.converged
    assert raw.objective == pytest.approx(centred.objective, abs=1e-6)


def test_a_lognormal_of_the_wrong_sign_does_not_converge():
    result = bf.fit(VARIED, DRAWS, **MIXED | {"random": {"price": "lognormal"}})
    assert not result.converged


@KINDS
def test_starts_that_make_utility_huge(spec):
    start = {"cell.const": 600, "both.age": -9, "common.speed": 250}
    result = bf.fit(VARIED, DRAWS | {"start": start}, **spec)
    assert result.converged
    assert result.objective == pytest.approx(bf.fit(VARIED, DRAWS, **spec).objective, abs=1e-6)


def test_a_spread_started_negative_is_reported_positive():
    usual = bf.fit(VARIED, DRAWS, **MIXED)
    result = bf.fit(VARIED, DRAWS | {"start": {"sd.speed": -0.8, "sd.price": -0.5}}, **MIXED)
    assert min(result.parameters["sd.speed"], result.parameters["sd.price"]) > 0.5
    assert_allclose(bf.covariance(result), bf.covariance(usual), rtol=0.01, atol=1e-6)
    assert_allclose(*(r.tables["shares"]["predicted"] for r in (result, usual)), atol=1e-5)


def test_few_draws_are_warned_of_and_the_default_is_not():
    def warnings(estimation):
        config = {"model": "logit", "spec": MIXED, "estimation": estimation}
        return " ".join(telecli.validate(config, data={"choices": VARIED}).warnings)

    assert "move with more draws" in warnings({"draws": 20})
    assert not warnings({})


@KINDS
def test_evaluate_and_fixed_reproduce_the_fit(spec):
    usual = bf.fit(VARIED, DRAWS, **spec)
    more = {"parameters": usual.parameters}
    evaluated = bf.fit(VARIED, DRAWS, telecli.evaluate, more=more, **spec)
    assert evaluated.objective == pytest.approx(usual.objective, abs=1e-8)
    for held in (["cell.const", "common.price"], list(usual.parameters)):
        fixed = {name: usual.parameters[name] for name in held}
        result = bf.fit(VARIED, DRAWS | {"fixed": fixed}, **spec)
        assert result.converged
        assert result.objective == pytest.approx(usual.objective, abs=1e-6)
        assert column(result)[held].tolist() == list(fixed.values())
        assert column(result, "std_error").isna().sum() == len(held)


@pytest.mark.parametrize("kind", ["sobol", "random"])
def test_other_draws_give_nearly_the_same_fit(kind):
    usual, result = (bf.fit(VARIED, DRAWS | o, **MIXED) for o in ({}, {"draw_type": kind}))
    assert result.objective != usual.objective
    assert abs((column(result) - column(usual)) / column(usual, "std_error")).max() < 1


def test_panels_of_very_different_lengths():
    table = VARIED.assign(id=np.where(VARIED.index < 600, 0, VARIED["id"]))
    b = bf.TRUTH | {"common.price": 0.0, "sd.price": 0.3, "sd.speed": 0.5}
    v = bf.utilities(table, b, bf.tastes_at(b, MIXED["random"], bf.halton_points(table, 2, 100)))
    chosen = bf.choose(v, b)[0][np.arange(len(table)), table["choice"].map(bf.LABELS.index)]
    by_draw = pd.DataFrame(np.log(chosen)).groupby(table["id"]).sum()
    expected = np.sum(np.logaddexp.reduce(by_draw.to_numpy(), axis=1) - np.log(100))
    result = bf.fit(table, DRAWS, telecli.evaluate, more={"parameters": b}, **MIXED)
    assert result.objective == pytest.approx(expected, abs=1e-8)


def test_covariances_equal_their_formulas_and_clusters_absorb_duplicates():
    spec = {"base": "land", "individual": "0", "alternative": "price + speed"}
    result = bf.fit(VARIED, **spec, cluster="id")
    z = np.stack([VARIED[[f"{v}_{a}" for a in bf.LABELS]] for v in ("price", "speed")], axis=-1)
    odds = np.exp(z @ column(result).to_numpy())
    p = odds / odds.sum(axis=1, keepdims=True)
    z -= np.einsum("nj,njk->nk", p, z)[:, None]
    bread = np.linalg.inv(np.einsum("nj,njk,njl->kl", p, z, z))
    scores = z[np.arange(len(z)), VARIED["choice"].map(bf.LABELS.index)]
    sums = scores.reshape(300, 4, 2).sum(axis=1)
    assert_allclose(bf.covariance(result), bread @ sums.T @ sums @ bread * 300 / 299, rtol=1e-6)
    doubled = bf.fit(pd.concat([VARIED, VARIED]), **spec, cluster="id")
    assert_allclose(bf.covariance(doubled), bf.covariance(result), rtol=1e-4)
    formulas = {"hessian": bread, "opg": np.linalg.inv(scores.T @ scores)}
    formulas["robust"] = bread @ scores.T @ scores @ bread * 1200 / 1199
    for kind, expected in formulas.items():
        ours = bf.covariance(bf.fit(VARIED, {"covariance": kind}, **spec))
        assert_allclose(ours, expected, rtol=1e-6)


@pytest.mark.parametrize("people", [150, 1500])
def test_bootstrap_spread_is_near_the_analytic_error(people):
    spec = {"base": "land", "alternative": "price + speed", "cluster": "id"}
    problem = problem_of({"model": "logit", "spec": spec}, choices=bf.market(people))
    fit, rng = estimator.estimate(problem), np.random.default_rng(0)
    draws = [estimator.resample(problem, fit, rng).estimates for _ in range(200)]
    # The spread of 200 draws has a standard error of 5%.
    assert_allclose(np.std(draws, axis=0, ddof=1), fit.std_errors, rtol=0.2)


@KINDS
def test_draws_compile_nothing_and_the_kernel_lowers_for_cuda(spec):
    problem = problem_of({"model": "logit", "spec": spec, "estimation": DRAWS}, choices=VARIED)
    fit = estimator.estimate(problem)
    with compilations() as names:
        drawn = estimator.resample(problem, fit, np.random.default_rng(0))
        outputs.derive(problem, drawn)
    assert drawn.converged
    assert not names
    blocks, preferences = problem.sample._shards[0].blocks, problem.preferences
    assert all(isinstance(array, jax.Array) for array in blocks)
    kernel = partial(economics.log_likelihood, tastes=preferences.tastes, nests=preferences.nests)
    assert_lowers_for_cuda(kernel, fit.estimates, blocks, blocks.draws.sum(axis=(1, 3)))
