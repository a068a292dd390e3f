"""The three layouts, and what is refused in each."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli import InputError
from tests.models.logit import brute_force as bf
from tests.support import column, problem_of

LONG = {"long": {"occasion": "occasion", "alternative": "option"}}
TABLE = bf.market()


def check(table, more=None, **spec):
    config = {"model": "logit", "spec": spec, **(more or {})}
    return problem_of(config, choices=table)


def assert_same(first, second):
    assert first.objective == pytest.approx(second.objective, abs=1e-8)
    for name in ("estimate", "std_error"):
        assert_allclose(column(first, name), column(second, name), rtol=1e-6)


def test_absent_rows_equal_an_availability_column_in_either_layout():
    long = bf.as_long(TABLE)
    long["av"] = long["choice"] | (np.random.default_rng(0).random(len(long)) < 0.7)
    absent = bf.fit(long[long["av"]].drop(columns="av"), **bf.SPEC, **LONG)
    long["price"] = long["price"].where(long["av"])
    assert_same(absent, bf.fit(long, **bf.SPEC, **LONG, availability="av"))
    cells = long.pivot(index="occasion", columns="option", values=["price", "av"])
    wide = TABLE.assign(**{f"{v}_{a}": cells[v, a].astype(float) for v, a in cells})
    assert_same(absent, bf.fit(wide, **bf.SPEC, availability="av"))


def test_text_ids_with_gaps_in_shuffled_rows():
    long = bf.as_long(TABLE).sample(frac=1, random_state=0)
    long["occasion"] = [f"visit {7 * n}" for n in long["occasion"]]
    long["option"] = long["option"].replace({"none": "no phone"})
    result = bf.fit(long, **bf.SPEC, **LONG)
    assert_same(result, bf.fit(TABLE, **bf.SPEC))
    assert "no phone.const" in result.parameters
    assert "no phone" in set(result.tables["marginal_effects"]["alternative"])


def test_numbered_columns_need_no_separator_and_other_columns_are_ignored():
    numbers = {label: str(n) for n, label in enumerate(bf.LABELS, start=1)}
    names = {f"{v}_{a}": v + n for v in ("price", "speed") for a, n in numbers.items()}
    table = TABLE.rename(columns=names).assign(choice=TABLE["choice"].map(numbers).astype(float))
    assert_same(bf.fit(table, **bf.SPEC | {"base": 3}), bf.fit(TABLE, **bf.SPEC))
    problem = check(TABLE.assign(price_cap_land=1), alternative="price")
    assert list(problem.observed.choices.alternatives) == bf.LABELS


def test_an_alternative_that_nobody_chose():
    table = TABLE[TABLE["choice"] != "none"]
    shares = bf.fit(table, individual="0", alternative="price").tables["shares"].iloc[-1]
    assert (shares["alternative"], shares["observed"]) == ("none", 0)
    assert shares["predicted"] > 0.1
    with pytest.raises(InputError, match=r"`none` has 0 chooser.*not estimable"):
        check(table, alternative="price")
    table = pd.concat([table, TABLE[TABLE["choice"] == "none"].head(2)])
    with pytest.raises(InputError, match=r"`none` has 2 chooser\(s\) and 4 coefficient"):
        check(table, **bf.SPEC)


@pytest.mark.parametrize(
    ("cells", "spec", "message"),
    [
        ({"age": np.nan}, {}, r"`age`.*missing: drop"),
        ({"price_cell": np.nan}, {}, r"`price_cell`.*missing: drop"),
        ({"w": -1.0}, {"weight": "w"}, "at least 0"),
        ({"w": 9.0}, {"weight": "w", "panel": "id"}, "differs within a `id`"),
        ({}, {"cluster": "urban", "panel": "id"}, "`urban`.*differs within a `id`"),
        ({"price_cell": 0.0}, {"alternative": "log(price)"}, "undefined"),
        ({}, {"base": "lnd"}, "Did you mean `land`"),
        ({}, {"random": {"prise": "normal"}}, "Did you mean `price`"),
        ({}, {"price": "cost"}, "no term `cost`"),
        ({}, {"nests": {"a": ["cell", "both"], "b": ["both", "land"]}}, "more than once"),
        ({}, {"nests": {"a": ["cell", "both"]}, "random": {"price": "normal"}}, "be combined"),
        ({}, {"profiles": {"groups": {"old": {"agee": 70}}}}, "Did you mean `age`"),
        ({}, {"profiles": {"over": {"age": {"from": 0, "to": 1, "step": 1e-9}}}}, "1,000 steps"),
    ],
)
def test_bad_wide_input(cells, spec, message):
    table = TABLE.astype({"age": float})
    for name, value in cells.items():
        table.loc[5, name] = value
    with pytest.raises(InputError, match=message):
        check(table, **bf.SPEC | spec)


def test_bad_long_input():
    long = bf.as_long(TABLE)
    faults = {
        "none or several": long.assign(choice=long["choice"] | (long.index < 8)),
        "duplicates": pd.concat([long, long[~long["choice"]].head(1)]),
        "differs within an occasion": long.assign(age=long["price"]),
    }
    for message, table in faults.items():
        with pytest.raises(InputError, match=message):
            check(table, **bf.SPEC, **LONG)
    with pytest.raises(InputError, match="marked unavailable"):
        check(long.assign(av=long["option"] != "cell"), **bf.SPEC, **LONG, availability="av")


def test_absurd_sizes_are_refused():
    draws = {"estimation": {"draws": 1_000_000}}
    with pytest.raises(InputError, match="GB of memory"):
        check(bf.market(20_000), draws, **bf.SPEC, random={"price": "normal"})
    with pytest.raises(InputError, match="GB of memory"):
        problem_of({"model": "logit", "simulate": {"occasions": 10**12}})


def test_where_in_a_long_table_picks_rows():
    def shares(table, scenario, **spec):
        more = {"counterfactuals": {"s": scenario}}
        result = bf.fit(table, run=telecli.counterfactual, more=more, **bf.SPEC, **spec)
        return result.tables["s/shares"]["change"]

    rows = {"change": {"price": {"add": 1}}, "where": {"option": "cell", "urban": 1}}
    named = {"change": {"price_cell": {"add": 1}}, "where": {"urban": 1}}
    assert_allclose(shares(bf.as_long(TABLE), rows, **LONG), shares(TABLE, named), rtol=1e-6)


SPENDING = pd.DataFrame(
    [
        *[(1, 20, 0), (1, 30, 40), (1, 0, 50), (1, 100, 0), (1, 0, 0)],
        *[(2, 40, 80), (2, 64, 45), (2, 200, 0)],  # 40 is as near 30 as 20 is
        *[(3, 0, 150), (5, 90, -3)],
    ],
    columns=["size", "land", "cell"],
).assign(year=2000)
GOODS = {"goods": {"land": "land", "cell": "cell"}, "size": "size", "by": ["year"]}


def test_price_proxies_by_hand():
    choices = check(SPENDING, expenditure=GOODS, alternative="price").observed.choices
    prices = choices.prices.set_index(["good", "size"])
    assert list(choices.prices) == ["year", "size", "good", "single", "per_line", "households"]
    assert prices.loc["land", "single"].tolist() == [30] * 4
    assert prices.loc["land", "per_line"].tolist() == [30, 40, 40, 30]
    assert prices.loc["land", "households"].tolist() == [3, 3, 0, 1]
    assert prices.loc["cell", "per_line"].tolist() == [45, 42.5, 50, 50]
    chosen = ["land", "both", "cell", "land", "none", "both", "both", "land", "cell", "land"]
    assert [choices.alternatives[j] for j in choices.chosen] == chosen
    assert choices.varying["price"][:, 5].tolist() == [82.5, 42.5, 40, 0]


def test_price_proxies_against_a_search_over_every_number_of_lines():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"size": rng.integers(1, 7, 3000), "year": rng.integers(3, size=3000)})
    for good in ("land", "cell"):
        table[good] = rng.lognormal(4, 0.8, 3000).round() * (rng.random(3000) < 0.7)
    prices = check(table, expenditure=GOODS).observed.choices.prices
    for row in prices.itertuples():
        buyers = table[(table["year"] == row.year) & (table[row.good] > 0)]
        base = buyers.loc[buyers["size"] == 1, row.good].median()
        per_line = [
            min((bill / k for k in range(1, row.size + 1)), key=lambda price: abs(price - base))
            for bill in buyers.loc[buyers["size"] == row.size, row.good]
        ]
        assert (row.single, row.per_line) == pytest.approx((base, np.median(per_line)))


def test_itemised_records_add_up_within_an_occasion():
    households = SPENDING.rename_axis("household").reset_index()
    items = [("land", 270101, 0.25), ("land", 270101, 0.75), ("cell", 270102, 1.0)]
    records = [
        households.assign(ucc=code, cost=households[good] * part) for good, code, part in items
    ]
    records = [rows[rows["cost"] != 0] for rows in records] + [households.assign(ucc=11, cost=5)]
    itemised = GOODS | {
        "goods": {"land": 270101, "cell": 270102},
        "occasion": ["household", "year"],
    }
    itemised |= {"code": "ucc", "amount": "cost"}
    ours = check(pd.concat(records).sample(frac=1, random_state=0), expenditure=itemised)
    totalled = check(SPENDING, expenditure=GOODS).observed.choices
    pd.testing.assert_frame_equal(ours.observed.choices.prices, totalled.prices)
    assert ours.observed.choices.chosen.tolist() == totalled.chosen.tolist()


def test_a_cell_with_no_base_price_is_named():
    table = pd.concat([SPENDING, SPENDING[SPENDING["cell"] == 0].assign(year=2001)])
    with pytest.raises(
        InputError, match="no one-person household buys `cell` where `year` is `2001`"
    ):
        check(table, expenditure=GOODS)
