"""Designs far from the shipped parameters, by model: (config, replications)."""

import yaml

from tests.support import ROOT


def logit(spec, parameters, simulate, **estimation):
    spec = {"base": "land", "individual": "1 + income", "alternative": "price + speed"} | spec
    usual = {"cell.const": 0.4, "cell.income": -0.2, "both.const": -0.5, "both.income": 0.6}
    usual |= {"common.price": -1.2, "common.speed": 0.5}
    return {
        "model": "logit",
        "spec": spec,
        "parameters": usual | parameters,
        "simulate": simulate,
        "estimation": estimation,
    }


def household_game(selection, households, **parameters):
    usual = {"direct.const": -0.5, "direct.h": 0.5, "direct.x": 1.0}
    usual |= {"interaction.const": 0.6, "interaction.z": 0.4, "rho": 0.0, "selection": 0.5}
    return {
        "model": "household_game",
        "spec": {"direct": "1 + h + x", "interaction": "1 + z", "selection": selection},
        "parameters": usual | {name.replace("_", "."): v for name, v in parameters.items()},
        "simulate": {"households": households, "covariates": "normal"},
    }


def connection_demand(connections, var_ex_ante, var_online, rho, **estimation):
    shocks = {"var_ex_ante": var_ex_ante, "var_online": var_online, "rho": rho}
    return {
        "model": "connection_demand",
        "spec": {"volume": "0 + workday + workhour", "users": "pooled"},
        "parameters": shocks | {"volume.workday": 0.5, "volume.workhour": -1.0},
        "simulate": {"users": 1, "connections": connections},
        "estimation": estimation,
    }


def durable_goods(households, vague_share, changes):
    config = yaml.safe_load((ROOT / "telecli/models/durable_goods/example.yaml").read_text())
    return {
        "model": "durable_goods",
        "spec": config["spec"],
        "parameters": config["parameters"] | changes,
        "simulate": {"households": households, "vague_share": vague_share},
    }


def time_varying_logit(periods, per_period, cell, both, price, **simulate):
    """Each coefficient is given as its initial value, drift and sd."""
    walks = {"cell.const": cell, "both.const": both, "common.price": price}
    return {
        "model": "time_varying_logit",
        "spec": {"base": "land", "individual": "1", "alternative": "price"},
        "parameters": {
            f"{role}.{name}": value
            for name, walk in walks.items()
            for role, value in zip(("initial", "drift", "sd"), walk, strict=True)
        },
        "simulate": {"periods": periods, "per_period": per_period, **simulate},
        "estimation": {"draws": 1000, "warmup": 600},
    }


CENTS = {"price": {"lognormal": [7, 0.5]}, "income": {"lognormal": [10, 0.6]}}
CORRELATED = {"random": {"price": "normal", "speed": "normal"}, "correlated": True, "panel": "id"}

POINTS = {
    "logit": {
        "100 choices": (logit({}, {}, {"occasions": 100}), 400),
        "a 1% choice, in cents and dollars": (
            logit(
                {},
                {"cell.const": -4.2, "cell.income": 1e-5, "both.income": 2e-5}
                | {"common.price": -0.001},
                {"occasions": 3000, "variables": CENTS},
            ),
            200,
        ),
        "a tight nest, `lambda` 0.15": (
            logit({"nests": {"m": ["cell", "both"]}}, {"lambda.m": 0.15}, {"occasions": 1000}),
            800,
        ),
        "large spreads, correlated at 0.9": (
            logit(
                CORRELATED,
                {"chol.price.price": 2.0, "chol.speed.price": 1.8, "chol.speed.speed": 0.87},
                {"occasions": 2400, "occasions_per_person": 8},
                draws=200,
                starts=2,
            ),
            100,
        ),
        "50 clusters": (
            logit({"cluster": "town"}, {}, {"occasions": 2000, "occasions_per_person": 40}),
            400,
        ),
        "12 clusters": (
            logit({"cluster": "town"}, {}, {"occasions": 1200, "occasions_per_person": 100}),
            200,
        ),
    },
    "connection_demand": {
        "60 connections": (connection_demand(60, 2.5, 4.0, -0.5), 200),
        "small variances, `rho` 0.85": (connection_demand(600, 0.3, 0.5, 0.85), 200),
        "large variances, `rho` -0.9": (connection_demand(600, 9.0, 6.0, -0.9), 200),
        "`msm`, `rho` 0.6": (connection_demand(600, 1.0, 1.0, 0.6, method="msm"), 100),
    },
    "household_game": {
        "`rho` 0.8, two steps": (household_game("nonparametric", 2000, rho=0.8), 100),
        "`rho` -0.7, strong interaction": (
            household_game("constant", 2000, rho=-0.7, interaction_const=2.0, direct_const=-1.2),
            100,
        ),
        "rare subscribers, rivals": (
            household_game("cooperative", 3000, direct_const=-2.0, interaction_const=-0.5),
            100,
        ),
        "300 households": (household_game("cooperative", 300, rho=0.3), 100),
    },
    "durable_goods": {
        "250 households": (durable_goods(250, 0.1, {}), 100),
        "noisy usage, 60% vague answers": (durable_goods(1000, 0.6, {"sigma": 1.5}), 100),
        "precise usage, rare second phones": (
            durable_goods(1000, 0.1, {"sigma": 0.15, "valuation.const": -1.15}),
            100,
        ),
    },
    "time_varying_logit": {
        "large steps": (time_varying_logit(15, 500, (0, 0, 0.5), (0, 0, 0.4), (-1, 0, 0.3)), 60),
        "6 periods of 150": (
            time_varying_logit(6, 150, (-1, 0.2, 0.3), (0, 0.1, 0.3), (-1, 0, 0.2)),
            60,
        ),
        "a 1% choice, in cents": (
            time_varying_logit(
                15,
                1000,
                (-3.2, 0, 0.2),
                (0, 0.05, 0.2),
                (-1e-3, 0, 1e-4),
                variables={"price": CENTS["price"]},
            ),
            60,
        ),
    },
}
