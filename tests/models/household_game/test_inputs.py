import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli import InputError
from telecli.messages import collect_warnings
from telecli.models.household_game.scenarios import changed_game
from tests.models.household_game.games import config, long_tables, wide_table
from tests.support import problem_of

TABLE = wide_table(200)
COUNTS = TABLE.drop(columns=["subscribes_1", "subscribes_2"]).assign(
    subscribers=TABLE.subscribes_1 + TABLE.subscribes_2
)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (TABLE, config({"direct": "1 + wealth"}), "Theorem 1"),
        (TABLE, config({"direct": "1 + skill + I(2 * skill)"}), "collinear"),
        (TABLE, config({"direct": "1 + skil"}), "Did you mean `skill`"),
        (TABLE, config({"direct": "1 + log(skill)"}), "undefined"),
        (TABLE, config({"interaction": "1 + skill"}), "inside `mean"),
        (TABLE, config({"observed": "individual", "selection": "nonparametric"}), "on counts"),
        (TABLE, config(estimation={"bandwidth": 0}), "`scott`, or a number"),
        (TABLE, config(estimation={"start": {"rho": 1}}), "strictly between"),
        (TABLE, config(counterfactuals={"s": {"member": 3}}), "no member `3`"),
        (TABLE, config(counterfactuals={"s": {"change": {"welth": {"add": 1}}}}), "`wealth`"),
        (TABLE.assign(subscribers=1), config(), "not the sum"),
        (TABLE.assign(weight=0), config(), "column `weight`"),
        (TABLE.assign(skill=1), config(), "both a household column and a member column"),
        (TABLE.drop(columns="skill_2"), config(), "no column `skill_2`"),
        (COUNTS, config({"observed": "individual"}), "`subscribes`"),
        (COUNTS.drop(columns="subscribers"), config(), "no column `subscribers`"),
        (COUNTS[COUNTS.subscribers > 0], config(), "no household has 0"),
    ],
)
def test_faults_are_named(table, settings, message):
    with pytest.raises(InputError, match=message):
        telecli.validate(settings, data={"households": table})


def test_identical_members_only_warn_when_rho_is_fixed():
    settings = config({"direct": "1 + wealth"}, estimation={"fixed": {"rho": 0}})
    assert "`rho` is fixed" in telecli.validate(settings, data={"households": TABLE}).warnings[0]


def test_other_sizes_and_large_counts_are_counted():
    members = long_tables(TABLE)["members"].drop(columns="subscribes")
    members = pd.concat([members.iloc[1:], members.iloc[[5]].assign(member=3)])
    households = COUNTS.assign(subscribers=np.where(COUNTS.index == 9, 4, COUNTS.subscribers))
    with collect_warnings() as warnings:
        problem = problem_of(config(), households=households, members=members)
    assert len(problem.households.ids) == 198
    assert "2 of 200" in warnings[0]
    assert "1 household(s) report more than 2" in warnings[1]


def test_dropping_one_of_three_members_makes_no_pair():
    tables = long_tables(TABLE)
    third = tables["members"].iloc[[5]].assign(member=3, skill=np.nan)
    tables["members"] = pd.concat([tables["members"], third])
    problem = problem_of(config(), {"data.members.missing": "drop"}, **tables)
    assert len(problem.households.ids) == 199


def test_members_of_an_unknown_household_are_an_error():
    tables = long_tables(TABLE)
    with pytest.raises(InputError, match="`h0` not found"):
        problem_of(config(), households=tables["households"][1:], members=tables["members"])


def test_pair_functions_and_member_labels():
    tables = long_tables(TABLE)
    tables["members"]["member"] = tables["members"]["member"].map({1: 9, 2: 10})
    spec = {"direct": "C(member) + skill", "interaction": "0 + mean(skill) + absdiff(skill)"}
    x, z = problem_of(config(spec), **tables).regressors
    assert_allclose(x[:, :, 1], np.tile([0, 1], (200, 1)))
    assert_allclose(z.T, [(TABLE.skill_1 + TABLE.skill_2) / 2, abs(TABLE.skill_1 - TABLE.skill_2)])


def test_simulate_falls_back_on_the_calibration_and_refuses_absurd_sizes():
    spec = {"direct": "1 + age", "interaction": "1"}
    assert telecli.simulate_data(config(spec, simulate={})).record["truth"]["direct.age"] == -2.367
    with pytest.raises(InputError, match="GB of memory"):
        telecli.simulate_data(config(spec, simulate={"households": 10**11}))
    with pytest.raises(InputError, match="makes no `wealth`"):
        telecli.simulate_data(config(simulate={}))


def test_member_1_is_every_first_member_when_people_have_their_own_ids():
    tables = long_tables(TABLE)
    tables["members"] = tables["members"].sort_values("household").assign(member=range(1, 401))
    settings = config(counterfactuals={"first": {"member": 1}, "one": {"member": 7}})
    problem = problem_of(settings, **tables)
    assert changed_game(problem, "first").members.sum(axis=0).tolist() == [200, 0]
    with collect_warnings() as warnings:
        assert changed_game(problem, "one").members.sum() == 1
    assert "Only 1 of 200" in warnings[0]
