"""A small market and its logits, written out plainly and apart from the package."""

from itertools import chain

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import telecli

LABELS = ["both", "cell", "land", "none"]
SPEC = {"base": "land", "individual": "1 + age + urban + age:urban", "alternative": "price + speed"}
OWN = {
    "both": (0.8, 0.01, 0.3, 0.0),
    "cell": (1.0, -0.03, 0.5, 0.01),
    "none": (-1.5, 0.0, -0.2, 0.0),
}
TERMS = ("const", "age", "urban", "age:urban")
TRUTH = {f"{a}.{t}": b for a in OWN for t, b in zip(TERMS, OWN[a], strict=True)}
TRUTH |= {"common.price": -1.0, "common.speed": 0.6}


def fit(table, estimation=None, run=telecli.estimate, out=None, more=None, **spec):
    config = {"model": "logit", "spec": spec, "estimation": estimation, **(more or {})}
    return run(config, data={"choices": table}, report=False, out=out)


def market(people=300, occasions=4, seed=0, dispersion=0.0):
    rng, n = np.random.default_rng(seed), people * occasions
    person = np.repeat(np.arange(people), occasions)
    table = pd.DataFrame({"id": person + 1, "w": rng.uniform(0.5, 2, people)[person]})
    table = table.assign(age=rng.integers(20, 80, n), urban=rng.integers(2, size=n))
    for label in LABELS:
        table[f"price_{label}"], table[f"speed_{label}"] = rng.uniform(0.5, 3, (2, n))
    tastes = {
        "price": -np.exp(dispersion * rng.normal(size=(people, 1)))[person],
        "speed": 0.6 + dispersion * rng.normal(size=(people, 1))[person],
    }
    noisy = utilities(table, TRUTH, tastes)[..., 0] + rng.gumbel(size=(n, 4))
    return table.assign(choice=np.array(LABELS)[noisy.argmax(axis=1)])


def as_long(table):
    wide = table.rename_axis("occasion").reset_index()
    long = pd.wide_to_long(
        wide, ["price", "speed"], "occasion", "option", "_", r"\w+"
    ).reset_index()
    return long.assign(choice=long["choice"] == long["option"])


def utilities(table, b, tastes=None):
    """(occasions, alternatives, draws)."""
    columns = []
    for a in LABELS:
        x = (1, table["age"], table["urban"], table["age"] * table["urban"])
        v = sum(b.get(f"{a}.{t}", 0.0) * values for t, values in zip(TERMS, x, strict=True))
        v = v.to_numpy()[:, None]
        for name in ("price", "speed"):
            slope = (tastes or {}).get(name, b[f"common.{name}"])
            v = v + slope * table[[f"{name}_{a}"]].to_numpy()
        columns.append(v)
    return np.stack(columns, axis=1)


def halton_points(table, dimensions, draws):
    """(dimensions, occasions, draws), the same on all of a person's occasions."""
    person = np.unique(table["id"], return_inverse=True)[1]
    sequence = stats.qmc.Halton(dimensions, scramble=False).fast_forward(100)
    points = sequence.random((person.max() + 1) * draws)
    return points.T.reshape(dimensions, -1, draws)[:, person]


def tastes_at(b, random, points):
    shapes = {"uniform": stats.uniform(-1, 2), "triangular": stats.triang(0.5, -1, 2)}
    draws = {n: shapes.get(k, stats.norm).ppf(u) for (n, k), u in zip(random.items(), points)}  # noqa: B905
    tastes = {}
    for name, kind in random.items():
        eta = b[f"common.{name}"] + b.get(f"sd.{name}", 0.0) * draws[name]
        eta = eta + sum(b.get(f"chol.{name}.{other}", 0.0) * draws[other] for other in random)
        tastes[name] = {"lognormal": np.exp(eta), "negative_lognormal": -np.exp(eta)}.get(kind, eta)
    return tastes


def choose(v, b, nests=None, removed=()):
    """Probabilities (occasions, alternatives, draws) and log-sums (occasions, draws)."""
    groups = {b.get(f"lambda.{n}", b.get("lambda")): labels for n, labels in (nests or {}).items()}
    groups = [*groups.items(), (1.0, [a for a in LABELS if a not in chain(*groups.values())])]
    numerators, denominator = np.zeros(v.shape), 0.0
    for lambda_, labels in groups:
        if members := [LABELS.index(a) for a in labels if a not in removed]:
            odds = np.exp(v[:, members] / lambda_)
            total = odds.sum(axis=1, keepdims=True)
            numerators[:, members] = odds * total ** (lambda_ - 1)
            denominator = denominator + total**lambda_
    return numerators / denominator, np.log(denominator[:, 0])


def log_likelihoods(table, probabilities):
    """By person."""
    chosen = probabilities[np.arange(len(table)), table["choice"].map(LABELS.index)]
    return np.log(pd.DataFrame(chosen).groupby(table["id"].to_numpy()).prod().mean(axis=1))


def jacobian(function, result, step=0.01):
    """By each parameter, over a step that is given in standard errors."""
    b, slopes = result.parameters, []
    for name, error in zip(b, result.estimates["std_error"], strict=True):
        up, down = (np.asarray(function(b | {name: b[name] + s * error})) for s in (step, -step))
        slopes.append((up - down) / (2 * step * error))
    return np.stack(slopes, axis=-1)


def covariance(result):
    return result.covariance.select_dtypes("number").to_numpy()


def delta_errors(function, result, step=0.001):
    slopes = jacobian(function, result, step)
    return np.sqrt(np.einsum("...p,pq,...q->...", slopes, covariance(result), slopes))


def assert_maximum_and_sandwich(by_person, result):
    """`by_person(b)` gives each person's weighted log-likelihood."""
    b, v = result.parameters, covariance(result)
    assert result.objective == pytest.approx(by_person(b).sum(), abs=1e-8)
    scores = jacobian(by_person, result, 1e-4)
    assert scores.sum(axis=0) @ v @ scores.sum(axis=0) < 1e-6

    # With V = H^-1 M H^-1, the curvature along any d is d'Hd, H = M^1/2 (M^1/2 V M^1/2)^-1/2 M^1/2.
    root = np.linalg.cholesky(scores.T @ scores * len(scores) / (len(scores) - 1))
    values, vectors = np.linalg.eigh(root.T @ v @ root)
    hessian = root @ (vectors / np.sqrt(values)) @ vectors.T @ root.T
    for d in np.random.default_rng(0).multivariate_normal(np.zeros(len(b)), v, 4) / 100:
        ends = [dict(zip(b, np.array([*b.values()]) + side * d, strict=True)) for side in (1, -1)]
        curvature = 2 * by_person(b).sum() - sum(by_person(end).sum() for end in ends)
        assert curvature == pytest.approx(d @ hessian @ d, rel=1e-3)
