"""Faulty tables and configs, and groups formed from a survey."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli.models.nonlinear_pricing.income import survey_groups
from tests.support import problem_of


def edit(row, **values):
    def change(frame):
        frame = frame.astype(dict.fromkeys(values, object))
        frame.loc[row, list(values)] = list(values.values())
        return frame

    return change


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        (
            "plans",
            lambda p: p.drop(index=range(4)),
            r"`usage`, rows 1, 3, 5: no plan .* Alder in 2015-01",
        ),
        ("plans", edit(0, end="2015-04"), r"`plans`, rows 1, 5: spells of one plan overlap"),
        ("plans", edit(4, end="2015-01"), r"row 5, column `end`: the spell ends before"),
        ("plans", edit(2, unit="hour"), r"row 3, column `unit`"),
        (
            "plans",
            edit(2, partners="Birch; Cedr"),
            r"row 3, column `partners`.*Did you mean `Cedar`",
        ),
        ("plans", edit(1, fee=-1), r"row 2, column `fee`.*at least 0"),
        ("usage", edit(0, subscribers=2e7), r"rows 1, 2, column `subscribers`.*population or more"),
        ("usage", edit(10, subscribers=6.3e6), r"row 11.*more subscribers than its regions"),
        ("usage", edit(3, volume=0), r"row 4, column `volume`.*above 0"),
        ("usage", lambda u: u[u["month"] != "2016-05"], r"spec.survey_year.*lacks `2016-05`"),
        (
            "usage",
            lambda u: u.drop(index=20),
            r"row 23: the carrier has no row for the month before",
        ),
        (
            "plans",
            lambda p: p.rename(columns={"allowance": "allowence"}),
            "`allowence`.*`allowance`",
        ),
        ("market", lambda m: m.iloc[1:], r"`usage`, rows 1, 2, column `month`.*not found"),
        ("coverage", edit(0, region="Easst"), r"row 1, column `region`.*Did you mean `East`"),
        ("income_groups", edit(0, share=0.3), r"`share` sums to 1.2"),
        ("income_groups", edit(1, spend_mean=5), r"row 2, column `spend_mean`.*differs"),
    ],
)
def test_faulty_tables_are_named(market, table, change, message):
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(market.config(), data={table: change(market.tables()[table])})


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("spec.base_carrier=Aldr", "Did you mean `Alder`"),
        ("spec.base_month=1999-01", "run from 2015-01 to 2017-06"),
        ("estimation.fixed.sigma_eps=1.5", "at least 0.1 and at most 1"),
        ("estimation.start.eta.Alder=0", "no such parameter"),
        ("data.survey=x.csv", "no file"),
        ("counterfactuals.s={tariffs: [{carrier: Elm, multiply: 2}]}", "no row has `Elm`"),
        ("counterfactuals.s={change: {fee: {add: -100}}}", "below 0"),
        ("counterfactuals.s={where: {carrier: Alder}}", "`where` limits"),
        ("counterfactuals.s={merge: [[Alder, Elm]]}", "no carrier `Elm`"),
        ("counterfactuals.s={months: [2001-01]}", "hold no `2001-01`"),
    ],
)
def test_faulty_settings_are_named(market, override, message):
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(market.config(), overrides=[override])


def survey_of(n, rng):
    """Spending per person has mean 30 log(income) and an SD of half that."""
    income, size = rng.lognormal(10, 0.5, n), rng.integers(1, 5, n)
    east = rng.random(n) < np.where(income > np.exp(10), 0.7, 0.3)
    spend = size * rng.gamma(4, 30 * np.log(income) / 4)
    table = {"region": np.where(east, "East", "West"), "income": income, "spend": spend}
    return pd.DataFrame(table | {"size": size, "weight": rng.uniform(1, 2, n)})


def test_survey_gives_equal_groups_with_the_moments_at_their_median():
    groups = survey_groups(survey_of(200_000, np.random.default_rng(0)), ["East", "West"], 4)
    assert_allclose(groups.shares.sum(axis=1), 0.25)
    assert_allclose(groups.shares[:, 0] / 0.25, [0.3, 0.3, 0.7, 0.7], atol=0.01)
    assert_allclose(
        np.log(groups.income), 10 + 0.5 * np.array([-1.15, -0.3186, 0.3186, 1.15]), atol=0.01
    )
    # Each kernel holds over 10,000 households: errors of 0.5% in a mean and 2% in a variance.
    assert_allclose(groups.spend_mean, 30 * np.log(groups.income), rtol=0.02)
    assert_allclose(groups.spend_variance, (15 * np.log(groups.income)) ** 2, rtol=0.08)


def test_a_weight_of_two_is_two_households_and_order_is_nothing():
    survey = survey_of(500, np.random.default_rng(1)).round({"income": -4}).query("income > 0")
    groups = survey_groups(survey, ["East", "West"], 3)
    shuffled = survey_groups(survey.sample(frac=1, random_state=0), ["East", "West"], 3)
    assert_allclose(shuffled.shares, groups.shares)
    split = survey.assign(
        size=1, weight=survey["weight"] * survey["size"], spend=survey["spend"] / survey["size"]
    )
    assert_allclose(survey_groups(split, ["East", "West"], 3).spending, groups.spending)


def test_survey_replaces_income_groups_but_cannot_join_them(market):
    config, survey = market.config(), survey_of(2000, np.random.default_rng(2))
    with pytest.raises(telecli.InputError, match="one of the tables"):
        telecli.validate(config, data={"survey": survey})
    del config["data"]["income_groups"]
    assert problem_of(config, survey=survey).market.group_shares.shape == (11, 2)
