"""Runs side by side, and users' text in every format."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.api as sm

import telecli
from telecli.reporting.display import shown_table
from telecli.reporting.latex import latex_table
from telecli.results import Table
from tests.reporting.reading import assert_latex_fits
from tests.support import small_study

HOSTILE = ("=SUM(A1)", "<img src=x onerror=document.write(1)>", r"[red]$\input{x}$ 5%_&|")
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


def fit(name, individual, **overrides):
    spec = {
        "model": "logit",
        "spec": {"individual": individual},
        "data": {"choices": "choices.csv"},
    }
    return telecli.estimate(spec, out=name, overrides=overrides, report=False)


@pytest.fixture
def runs():
    small_study()
    labels = {"report.labels.car.income": "Income, car", "report.title": "With income"}
    return fit("plain", "1"), fit("rich", "1 + income", **labels)


def test_tests_match_statsmodels(runs):
    table = pd.read_csv("choices.csv")
    theirs = sm.MNLogit(table["choice"], sm.add_constant(table["income"])).fit(disp=0)
    slopes = np.array(theirs.params.loc["income"])
    wald = slopes @ np.linalg.solve(np.array(theirs.cov_params())[1::2, 1::2], slopes)
    tests = telecli.report(runs).tables["tests"].set_index("test")
    assert tests["statistic"].to_dict() == pytest.approx(
        {"likelihood ratio": theirs.llr, "Wald": wald}, rel=1e-4
    )
    assert tests.loc["likelihood ratio", "p_value"] == pytest.approx(theirs.llr_pvalue, rel=1e-4)
    assert tests["df"].tolist() == [2, 2]


def test_a_fixed_parameter_is_tested_at_its_value(runs):
    held = fit("held", "1 + income", **{"estimation.fixed.car.income": 0.4})
    row = runs[1].estimates.set_index("parameter").loc["car.income"]
    tests = telecli.report([held, runs[1]]).tables["tests"].set_index("test")
    assert tests.loc["Wald", "statistic"] == pytest.approx(
        ((row["estimate"] - 0.4) / row["std_error"]) ** 2
    )


def test_no_test_without_nesting_or_across_data(runs):
    assert telecli.report([runs[1], fit("squared", "1 + I(income**2)")]).tables["tests"].empty
    assert (
        telecli.report([runs[0], fit("rebased", "1 + income", **{"spec.base": "car"})])
        .tables["tests"]
        .empty
    )
    small_study(rows=320)
    assert telecli.report([runs[0], fit("other", "1 + income")]).tables["tests"].empty


def test_table_has_labels_stars_and_errors_in_every_format(runs, cli):
    printed = cli("report", "plain", "rich").stdout
    row = runs[1].estimates.set_index("parameter").loc["car.income"]
    estimate, error = f"{row['estimate']:.4f}", f"({row['std_error']:.4f})"
    assert re.search(rf"Income, car +{estimate}\*\*\* *\n +{re.escape(error)}", printed)
    assert max(map(len, printed.splitlines())) <= 80
    for suffix in ("tex", "md"):
        text = Path(f"results/report/comparison.{suffix}").read_text()
        assert all(
            part in text for part in ("With income", estimate, error, "AIC", "inverse Hessian")
        )
    sheet = openpyxl.load_workbook("results/report/comparison.xlsx")["Table"]
    assert ("Income, car", f"{estimate}***") in [(cells[0], cells[2]) for cells in sheet.values]
    wide = pd.read_csv("results/report/comparison.csv").set_index("parameter")
    assert wide.loc["car.income", "With income"] == pytest.approx(row["estimate"], rel=1e-14)


def test_bootstrap_errors_replace_analytic_ones_and_say_so(runs):
    drawn = telecli.bootstrap("rich", draws=5, jobs=1, report=False).estimates["std_error"]
    result = telecli.report(["rich"])
    assert result.tables["comparison"].iloc[:, 2].tolist() == pytest.approx(drawn.tolist())
    assert "bootstrap, 5 draws" in Path("results/report/comparison.md").read_text()
    analytic = telecli.report(["rich"], errors="analytic").tables["comparison"].iloc[:, 2]
    assert analytic.tolist() == pytest.approx(runs[1].estimates["std_error"].tolist())


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    small_study(folder, labels=("bus", *HOSTILE[::2]))
    config = {
        "model": "logit",
        "data": {"choices": folder / "choices.csv"},
        "spec": {"base": "bus", "individual": "1 + income", "alternative": "price"},
        "report": {"title": HOSTILE[1], "labels": {"common.price": "\u03b2 \u0394 price \u2264"}},
        "counterfactuals": {"50% off": {"change": {"price_bus": {"multiply": 0.5}}}},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        telecli.counterfactual(config, out="run")
        telecli.report(["run", "run"], out="run")
    return folder / "run"


def test_users_text_stays_text(hostile, cli):
    page = (hostile / "report.html").read_text()
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "'=SUM(A1).const" in (hostile / "estimates.csv").read_text()
    assert r"\input" not in (hostile / "estimates.tex").read_text()
    rows = [row for row in (hostile / "estimates.md").read_text().splitlines() if row[:1] == "|"]
    assert {len(re.findall(r"(?<!\\)\|", row)) for row in rows} == {6}
    book = openpyxl.load_workbook(hostile / "comparison.xlsx")
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)
    assert "[red]" in cli("report", hostile).stdout


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="TeX is not installed")
def test_every_latex_table_compiles(hostile):
    assert_latex_fits(hostile.rglob("*.tex"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="TeX is not installed")
@pytest.mark.parametrize("rows", [3, 60])
def test_a_wide_latex_table_keeps_every_number_on_the_page(rows):
    values = np.random.default_rng(0).normal(size=(rows, 25))
    frame = pd.DataFrame(values, columns=[f"a_long_heading_{n}" for n in range(25)])
    frame.insert(0, "reason", "words " * 30)
    shown = shown_table(Table("wide", "Wide", frame), "wide.csv", {})
    Path("wide.tex").write_text(text := latex_table(shown))
    assert_latex_fits([Path("wide.tex")])
    assert all(cell.lstrip("-") in text for row in shown["rows"] for cell in row[1:])


@pytest.mark.skipif(not CHROMIUM, reason="no Chromium is installed")
def test_page_renders_in_a_browser(hostile, tmp_path):
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--no-first-run",
    ]
    line = [
        CHROMIUM,
        "--headless",
        "--disable-gpu",
        *offline,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    line += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    dom = subprocess.run(
        [*line, (hostile / "report.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "<h1>&lt;img src=x" in dom
    assert (
        dom.index("1% rise in the")
        < dom.index("Scenarios side by side")
        < dom.index('<img src="data:image/png')
        < dom.index("converged")
        < dom.index("<h2>Scenario 50% off")
        < dom.index("<details>")
    )


def test_derived_tables_stand_side_by_side():
    small_study()
    priced = {"spec.alternative": "price"}
    runs = fit("plain", "1", **priced), fit("rich", "1 + income", **priced)
    table = telecli.report(runs).tables["derived/elasticities"]
    for name, run in zip(("plain", "rich"), runs, strict=True):
        own = run.tables["elasticities"].merge(table)
        assert len(own) == len(table) == 9
        assert own[name].tolist() == own["estimate"].tolist()
        assert own[f"{name}_std_error"].tolist() == own["std_error"].tolist()
    worth = pd.read_csv("results/report/comparison_derived/willingness_to_pay.csv")
    assert worth.set_index("term")["plain"].isna()["car.income"]
    assert (
        "| plain | rich |" in Path("results/report/comparison_derived/elasticities.md").read_text()
    )
