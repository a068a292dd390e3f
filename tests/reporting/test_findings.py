"""The report's first screen, and how its tables and figures read."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import telecli
from telecli.findings import Number
from telecli.reporting import fonts
from telecli.reporting.latex import latex_text
from telecli.reporting.rounding import format_like
from telecli.reporting.sentences import told
from tests.reporting.reading import assert_findings_are_true, unexplained_names
from tests.support import small_study

RUN = Path("run")
CONFIG = {
    "model": "logit",
    "data": {"choices": "choices.csv"},
    "spec": {"individual": "1 + income", "alternative": "price"},
    "counterfactuals": {
        "cheaper": {"change": {"price_bus": {"multiply": 0.5}}},
        "dearer": {"change": {"price_car": {"multiply": 1.5}}},
    },
    "report": {"currency": "EUR"},
}


def page():
    return html.unescape((RUN / "report.html").read_text())


def test_scenarios_stand_side_by_side_and_gain_the_bootstraps_intervals():
    small_study()
    before = telecli.counterfactual(CONFIG, out=RUN)
    assert_findings_are_true(json.loads(json.dumps(before.findings).replace("NaN", "null")), RUN)
    assert "EUR per choice" in before.findings[-1]["text"]
    assert "synthetic data" not in page()

    after = telecli.bootstrap(RUN, draws=40, jobs=1)
    assert_findings_are_true(json.loads(json.dumps(after.findings).replace("NaN", "null")), RUN)
    table = pd.read_csv(RUN / "tables/scenarios.csv").set_index(["scenario", "outcome"])
    for name in CONFIG["counterfactuals"]:
        welfare = pd.read_csv(RUN / f"bootstrap/counterfactuals/{name}/welfare.csv").iloc[0]
        ours = table.loc[(name, "consumer surplus"), ["change", "ci_low", "ci_high"]]
        assert ours.tolist() == pytest.approx(welfare[["estimate", "ci_low", "ci_high"]].tolist())
    assert (RUN / "figures/scenarios.png").exists()
    assert "40 bootstrap draws" in page()
    assert not unexplained_names(RUN)

    edited = RUN / "counterfactuals/dearer/headline.csv"
    pd.read_csv(edited).assign(change=77).to_csv(edited, index=False)
    again = telecli.counterfactual(RUN, scenario="cheaper").findings
    assert not any("`dearer`" in finding["text"] for finding in again)

    telecli.estimate(CONFIG, out=RUN, overrides={"spec.individual": "1"})
    assert not (RUN / "tables/scenarios.csv").exists()
    assert "scenario" not in page().partition("<body>")[2]


def test_three_scenarios_with_intervals_share_one_table_of_80_columns(cli):
    small_study()
    scenarios = CONFIG["counterfactuals"] | {"without_the_bus": {"remove": ["bus"]}}
    Path("three.yaml").write_text(json.dumps(CONFIG | {"counterfactuals": scenarios}))
    printed = cli("simulate", "counterfactual", "three.yaml", "--no-report").stdout
    findings, _, table = printed.partition("Findings")[2].partition("Scenarios side by side")
    assert len(re.findall(r"^- ", findings, re.MULTILINE)) == 6
    assert re.search(r"change in +cheaper +dearer +without_the_bus", table)
    assert max(map(len, printed.splitlines())) <= 80


def test_a_failed_fit_supports_no_finding_and_given_parameters_say_so():
    small_study()
    failed = telecli.estimate(CONFIG, out=RUN, overrides={"estimation.max_iterations": 1})
    assert [finding["numbers"] for finding in failed.findings] == [[]]
    assert "did not converge" in failed.findings[0]["text"]
    given = telecli.evaluate(CONFIG | {"parameters": failed.parameters}, out="given", report=False)
    assert all(
        finding["text"].startswith("At the given parameters, ") for finding in given.findings
    )


def test_elasticities_are_a_matrix_for_people_and_a_list_in_the_csv():
    small_study()
    rows = telecli.estimate(CONFIG, out=RUN, report=False).tables["elasticities"]
    lines = (RUN / "tables/elasticities.md").read_text().splitlines()
    header, _, *body = [line.strip("| ").split(" | ") for line in lines if line.startswith("|")]
    cells = {(row[0], wrt): cell for row in body for wrt, cell in zip(header, row, strict=True)}
    for row in rows.itertuples():
        estimate, error = map(float, re.findall(r"-?[\d.]+", cells[row.alternative, row.wrt]))
        assert abs(estimate - row.estimate) <= row.std_error / 20
        assert error == pytest.approx(row.std_error, rel=0.05)
    assert list(pd.read_csv(RUN / "tables/elasticities.csv"))[:3] == [
        "variable",
        "alternative",
        "wrt",
    ]


def test_synthetic_data_show_the_truth_and_a_warning_stands_once():
    config = {
        "model": "logit",
        "spec": {"individual": "1", "alternative": "price"},
        "parameters": {"b.const": 0.25, "common.price": -1.5},
        "simulate": {"occasions": 300, "alternatives": ["a", "b"]},
        "report": {"labels": {"absent": "x"}},
    }
    result = telecli.estimate(config, out=RUN)
    assert re.search(r"common.price \| -1.50 \|", (RUN / "estimates.md").read_text())
    assert "truth" not in result.estimates
    assert page().count("names no parameter") == 1
    assert "This run has 1 warning" in page()
    assert 'href="#warning-1"' in page()
    assert page().count('id="warning-1"') == 1


@pytest.mark.parametrize(
    ("number", "words"),
    [
        ((-1.234, -1.6, -0.9), "Lowers sales by 1.23% (95% interval 0.90 to 1.60)."),
        (
            (-0.2, -0.5, 0.1),
            "Changes sales by -0.20% (95% interval -0.50 to 0.10, which includes 0).",
        ),
        ((2_437_000.0,), "Raises sales by 2.44 million%."),
        ((1e-14,), "Leaves sales unchanged."),
    ],
)
def test_a_change_in_words(number, words):
    change = Number("headline", {}, "change", *number, unit="%", moves="sales")
    assert told("", [change])["text"] == words


@pytest.mark.parametrize(
    ("values", "error", "texts"),
    [
        ([-30.5995, 1.1824], 1.1824, ["-30.6", "1.2"]),
        ([53472.0, 1139.0], 1139.0, ["53,500", "1,100"]),
        ([2_437_000.0, 118_000.0], 118_000.0, ["2.44 million", "0.12 million"]),
        ([0.5, 0.0004, np.nan], 0.2, ["0.50", "0.0004", ""]),
        ([1 / 3, 1e-17], 1e-17, ["0.333333", "1e-17"]),
        ([0.815, np.nan], np.nan, ["0.8150", ""]),
    ],
)
def test_digits_follow_the_standard_error(values, error, texts):
    assert format_like(values, error) == texts


def test_every_greek_letter_is_plain_latex():
    letters = [chr(code) for code in (*range(0x391, 0x3A2), *range(0x3A3, 0x3CF))]
    commands = set(re.findall(r"\\(\w+)", text := latex_text("".join(letters))))
    known = (
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
        "varsigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon "
        "Phi Psi Omega"
    )
    assert text.isascii()
    assert commands == set(known.split())


def test_a_label_that_no_font_can_draw_is_warned_of():
    unassigned, only_in_stix = "\U000f0041", "\U0001d49c"
    families, undrawn = fonts.families_for(frozenset(f"a\u03b2{only_in_stix}"))
    assert len(families) == 2
    assert not undrawn
    small_study(labels=("bus", "car", unassigned))
    telecli.estimate(CONFIG | {"counterfactuals": {}}, out=RUN)
    assert "No installed font has" in page()


def test_a_fault_in_the_findings_does_not_cost_the_fit(monkeypatch, caplog):
    small_study()
    monkeypatch.setattr("telecli.models.logit.findings.findings", lambda *_: {}["row"])
    result = telecli.estimate(CONFIG, out=RUN, report=False)
    assert result.converged
    assert (RUN / "estimates.csv").exists()
    assert "Findings are missing" in caplog.text
