import pytest

import telecli
from telecli import InputError
from telecli.messages import collect_warnings
from tests.models.durable_goods.printers import TRUTH, config, run, tables
from tests.support import problem_of

DATA = tables(200)
HOUSEHOLDS, PHONES = DATA.values()
PRECISE = HOUSEHOLDS[~HOUSEHOLDS[["phone1", "phone2"]].isin(["low", "P0"]).any(axis=1)]


def scenario(**changes):
    return config(counterfactuals={"s": changes})


@pytest.mark.parametrize(
    ("settings", "changed", "message"),
    [
        (config(), {"households": HOUSEHOLDS.replace("P6", "P66")}, "`P66` not found"),
        (config(), {"households": HOUSEHOLDS.assign(usage=0)}, "takes its log"),
        (config(), {"households": HOUSEHOLDS.assign(phone2="")}, "missing: drop"),
        (config(), {"phones": PHONES.replace("low", "P0")}, "also a phone's id"),
        (config(), {"phones": PHONES.drop(columns="firm")}, "no column `firm`"),
        (config({"quality": "1 + speed + I(1 - speed)"}), {}, "collinear"),
        (config({"valuation": "1 + price"}), {}, "its own place"),
        (config({"income": "0"}), {}, "at least one term"),
        (config({"valuation": "I(phone == 'P0')"}), {"households": PRECISE}, "not estimable"),
        (config(), {"households": HOUSEHOLDS.query("phone2 == ''")}, "has one phone"),
        (config(estimation={"fixed": {"mu": 0}}), {}, "above 0"),
        (config(estimation={"alternatives": 10**9}), {}, "estimation.alternatives"),
        (scenario(), {"phones": PHONES.drop(columns="previous_price")}, "equilibrium: false"),
        (scenario(merge=[["acme", "bril"]]), {}, "Did you mean `brill`"),
        (scenario(remove={"price": {"from": 0}}), {}, "no phone would be left"),
        (scenario(change={"price": {"add": -500}}), {}, "below 0"),
    ],
)
def test_faults_are_named(settings, changed, message):
    with pytest.raises(InputError, match=message):
        telecli.validate(settings, data=DATA | changed)


@pytest.mark.parametrize(
    ("changed", "held"),
    [
        ({"phones": PHONES.drop(columns="rented")}, ["rho1", "rho3"]),
        ({"households": HOUSEHOLDS.assign(recent=1)}, ["rho2", "rho3"]),
        ({"households": HOUSEHOLDS.assign(recent=0)}, ["rho1", "rho2"]),
    ],
)
def test_cost_factors_without_evidence_are_fixed(changed, held):
    with collect_warnings() as warnings:
        problem = problem_of(config(), **DATA | changed)
    assert problem.settings.fixed == {"mu": 1} | dict.fromkeys(held, 0)
    assert "fixed at 0" in warnings[0]


def test_simulate_falls_back_on_the_calibration_and_refuses_absurd_sizes():
    spec = {"usage": "1", "income": "1", "quality": "0 + ob + tb + cd + aw", "valuation": "1"}
    truth = telecli.simulate_data(config(spec, simulate={"households": 50})).record["truth"]
    assert (truth["mu"], truth["beta"]) == (1, pytest.approx(470.94 / 0.815))
    with pytest.raises(InputError, match="GB of memory"):
        telecli.simulate_data(config(spec, simulate={"households": 10**10}))


def test_a_discontinued_phone_without_last_years_price_warns():
    phones = PHONES.assign(previous_price=PHONES.previous_price.where(PHONES.on_market == 1))
    assert (
        "launched this year"
        in telecli.validate(config(), data=DATA | {"phones": phones}).warnings[0]
    )
    assert not telecli.validate(config(), data=DATA).warnings


@pytest.mark.parametrize(
    ("column", "message"), [("rented", "leaves them out"), ("on_market", "Use `remove`")]
)
def test_totals_that_lose_phones_in_a_scenario_say_so(column, message, tmp_path):
    change = {"change": {column: {"set": 0}}, "where": {"rented": [1]}, "equilibrium": False}
    blocks = {"parameters": TRUTH, "counterfactuals": {"s": change}, "out": tmp_path / "run"}
    run(DATA, command="evaluate", **blocks)
    assert any(message in text for text in run(DATA, command="counterfactual", **blocks).warnings)
