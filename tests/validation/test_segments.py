"""Monte Carlo studies of latent classes and of WTP space."""

import pytest

from tests.validation.coverage import coverage_at

pytestmark = pytest.mark.validation

SPEC = {"individual": "0", "alternative": "price + speed", "panel": "id"}
CLASSES = {
    "class1.common.price": -0.5,
    "class1.common.speed": 1.5,
    "class2.common.price": -2.5,
    "class2.common.speed": 0.2,
    "class3.common.price": -1.0,
    "class3.common.speed": -1.0,
    "membership.class2.const": -1.0,
    "membership.class2.income": 0.8,
    "membership.class3.const": -0.5,
    "membership.class3.income": -0.3,
}
IN_MONEY = {"common.price": 0.3, "wtp.speed": 0.8, "sd.price": 0.5, "sd.speed": 0.6}
STUDIES = {
    "three classes, with membership": (
        {"classes": {"count": 3, "membership": "1 + income"}},
        CLASSES,
        200,
    ),
    "mixed WTP space": (
        {"space": "wtp", "random": {"price": "negative_lognormal", "speed": "normal"}},
        IN_MONEY,
        200,
    ),
    "WTP space with a scale, on rankings": (
        {"space": "wtp", "scale": "age", "ranked": True},
        {"common.price": -1.5, "wtp.speed": 0.8, "scale.age": -0.4},
        400,
    ),
}


@pytest.mark.parametrize("label", STUDIES)
def test_intervals_cover(label):
    spec, parameters, replications = STUDIES[label]
    config = {
        "model": "logit",
        "spec": SPEC | spec,
        "parameters": parameters,
        "estimation": {"draws": 200, "starts": 5 if "classes" in spec else 1},
        "simulate": {"occasions": 4000, "occasions_per_person": 8, "alternatives": ["a", "b", "c"]},
    }
    found = coverage_at(f"`logit`: {label}", config, replications)
    assert found.fits >= 0.98 * replications
    found.assert_covers()
