"""Small synthetic tables as people save them, each with a value worked out apart from telecli."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import telecli
from telecli import InputError
from telecli.config.base import Source
from telecli.data.sources import open_tables
from telecli.models.registry import input_tables
from tests.support import problem_of

SAVED = Path(__file__).parent / "saved"
PRICE = {"common.price": -1.2635}
KEPT = {"fibre.const": -0.0840, "common.price": -0.1047, "objective": -48.7885}
PARTNER = {"land.partner": np.log(14 / 6) - np.log(8 / 12)}
DIGITS = 6e-5  # the values have four decimals


def run(case, *settings, command=telecli.estimate):
    return command(SAVED / case / "config.yaml", overrides=settings, report=False)


def values(result):
    errors = result.estimates.set_index("parameter")["std_error"].add_prefix("se ").to_dict()
    return result.parameters | errors | {"objective": result.objective}


@pytest.mark.parametrize(
    ("case", "settings", "expected", "warning"),
    [
        ("parquet_binary_text", [], PRICE, ""),
        ("parquet_folder", [], PRICE, ""),
        ("zipped_csv", [], PRICE, ""),
        ("xlsx_stray_low_cell", [], PRICE, ""),
        ("xlsx_hidden_first_sheet", [], PRICE, "`old` is hidden"),
        ("parquet_long_ids", [], {"se common.price": 0.1657}, "dropped 1 of 300"),
        ("stata_year", [], {"cell.year": 0.1528}, ""),
        ("stata_labelled_count", [], {}, "value_labels: {size: false}"),
        (
            "stata_labelled_count",
            ["data.choices.value_labels={size: false}"],
            {"cell.size": -0.1215},
            "",
        ),
        ("stata_repeated_labels", [], {"linear.const": 2.5205, "linear.prices": -0.1571}, ""),
        ("market_from_two_columns", [], {"linear.const": 2.5010, "linear.prices": -0.1201}, ""),
        ("spss_and_r_files", [], PARTNER, ""),
        ("spss_and_r_files", ["data.choices=choices.rds"], PARTNER, ""),
        ("yes_no_column_compared_with_yes", [], {"land.I(partner=='Yes')": 1.2528}, ""),
        (
            "yes_no_column_compared_with_yes",
            ["spec.individual=C(partner, base='No')"],
            {"land.C(partner,base='No')[T.1]": 1.2528},
            "",
        ),
        ("ids_rounded_by_spreadsheet", [], {}, "look rounded"),
        ("survey_export_label_rows", [], {}, "`skip_rows: [2]`"),
        (
            "survey_export_label_rows",
            ["data.choices.skip_rows=[2]"],
            {"Prepaid.const": np.log(2), "objective": -19.0954},
            "",
        ),
        ("no_way_to_leave_rows_out", ["data.choices.keep=choice != -1"], KEPT, "dropped 6 of 100"),
        (
            "no_way_to_leave_rows_out",
            ["data.choices.keep=choice != '-1'"],
            KEPT,
            "dropped 6 of 100",
        ),
        ("no_way_to_leave_rows_out", ["data.choices.na_values=[-1]"], KEPT, "dropped 6 of 100"),
        (
            "long_without_alternative_column",
            [],
            {"common.price": -0.1076, "se common.price": 0.0222, "objective": -51.1478},
            "",
        ),
        ("renamed_columns_stay", [], {"objective": -51.1478}, ""),
        (
            "opt_out_has_no_attributes",
            ["spec.outside=none"],
            {"a.const": 2.6865, "b.const": 2.6818, "common.price": -0.1059, "objective": -113.3718},
            "",
        ),
        (
            "logit_counts_as_weights",
            ["spec.frequency_weights=true"],
            {"se cell.urban": np.sqrt(1 / 210 + 1 / 150 + 1 / 80 + 1 / 120)},
            "",
        ),
        (
            "wide_coefficient_per_alternative",
            ["spec.individual=1", "spec.alternative=price:C(alt)"],
            {
                "common.price:C(alt)[cable]": -0.1012,
                "common.price:C(alt)[fibre]": -0.1175,
                "objective": -50.9972,
            },
            "not linear in `price`",
        ),
        (
            "wide_trait_replaced_by_dummies",
            [],
            {"common.price": -0.2369, "common.price:income": 0.0689, "objective": -178.7002},
            "not by alternative from `income_1`",
        ),
        (
            "wide_yes_no_levels",
            [],
            {
                "common.I(roaming=='Yes')": 1.4501,
                "se common.I(roaming=='Yes')": 0.2567,
                "objective": -114.7267,
            },
            "",
        ),
        (
            "wide_yes_no_levels",
            ["spec.alternative=price + roaming"],
            {
                "common.roaming[T.No]": 0.4372,
                "common.roaming[T.Yes]": 1.7516,
                "objective": -113.9775,
            },
            "",
        ),
    ],
)
def test_estimates(case, settings, expected, warning):
    result = run(case, *settings)
    assert {name: values(result)[name] for name in expected} == pytest.approx(expected, abs=DIGITS)
    if warning:
        assert any(warning in text for text in result.warnings), result.warnings
    else:
        assert result.warnings == []


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("xlsx_uncalculated_formulas", "`price_both`.*never calculated.*save it"),
        ("opt_out_has_no_attributes", "no column `price_none`.*`spec.outside`"),
        ("wide_coefficient_per_alternative", r"write `price:C\(alt\)`"),
    ],
)
def test_refusals_say_what_to_do(case, message):
    with pytest.raises(InputError, match=message):
        telecli.validate(SAVED / case / "config.yaml")


def test_a_label_that_is_no_alternative_is_not_simply_to_be_added():
    with pytest.raises(InputError, match=r"`-1` is not among.*If it means no answer.*`keep`"):
        run("no_way_to_leave_rows_out")


def test_intact_ids_get_no_warning():
    config, intact = (
        SAVED / "ids_rounded_by_spreadsheet/config.yaml",
        "data.choices=choices_intact.csv",
    )
    assert telecli.validate(config, overrides=[intact]).warnings == []


def test_a_price_is_found_in_any_letter_case():
    table = run("capital_price_has_no_money").tables["willingness_to_pay"]
    assert table["estimate"].tolist() == pytest.approx([-0.5892], abs=DIGITS)


def test_counts_give_the_bic_of_the_expanded_table():
    fit = run("logit_counts_as_weights", "spec.frequency_weights=true").tables["fit"]
    assert fit.set_index("statistic")["value"]["bic"] == pytest.approx(1790.08, abs=0.006)


def test_renamed_columns_make_no_further_alternatives():
    shares = run("renamed_columns_stay").tables["shares"]
    assert shares["predicted"].tolist() == pytest.approx([0.4296, 0.5704], abs=DIGITS)


def test_a_levy_leaves_the_outside_option_alone():
    charged = run("opt_out_pays_the_rise", command=telecli.counterfactual)
    assert any("`price` of `none`" in text for text in charged.warnings)
    spared = run("opt_out_pays_the_rise", "spec.outside=none", command=telecli.counterfactual)
    none = spared.tables["levy/shares"].set_index("alternative").loc["none"]
    assert (none["before"], none["after"]) == pytest.approx((0.3167, 0.4259), abs=DIGITS)
    assert spared.tables["levy/welfare"]["surplus_change"][0] == pytest.approx(-3.149, abs=6e-4)
    assert spared.warnings == []


def test_a_scenario_offers_an_alternative():
    tables = run("scenario_cannot_offer_alternative", command=telecli.counterfactual).tables
    fibre = tables["fibre_everywhere/shares"].set_index("alternative").loc["fibre"]
    assert (fibre["before"], fibre["after"]) == pytest.approx((0.27, 0.5583), abs=DIGITS)


def test_codes_that_share_a_label_stay_apart():
    products = problem_of(SAVED / "stata_repeated_labels/config.yaml").demand.products
    assert products["market_ids"].nunique() == 12
    assert {"Alton (1)", "Alton (3)"} <= set(products["market_ids"])


def plans(file):
    schemas = [schema for schema in input_tables("nonlinear_pricing") if schema.name == "plans"]
    return open_tables(schemas, {"plans": Source(path=file)}, SAVED, {}).load()["plans"]


def test_a_merged_cell_holds_in_all_its_rows():
    allowances = pd.Series(plans("xlsx_merged_cells/plans.xlsx").set_index("plan")["allowance"])
    assert allowances[["p1", "p2"]].tolist() == [100, 100]


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("ods_error_cell/plans.ods", "row 4, column `allowance`: the value is `#DIV/0!`"),
        ("xlsx_uncalculated_formulas/plans_no_value.xlsx", "row 4, column `allowance`.*never calc"),
    ],
)
def test_a_cell_with_no_value_does_not_take_the_default(file, message):
    with pytest.raises(InputError, match=message):
        plans(file)
