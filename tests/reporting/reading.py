"""Reads a run folder as a doubtful reader would, with pandas alone."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

_FIGURE = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
_WORDS = {"": 1, " million": 1e6, " billion": 1e9, " trillion": 1e12}
_Z = 1.959964


def _row(run, file, keys):
    rows = pd.read_csv(run / file, dtype=str, keep_default_na=False)
    for name, value in keys.items():
        rows = rows[rows[name] == str(value)] if name in rows else rows
    assert len(rows) == 1, (file, keys)
    return pd.to_numeric(rows.iloc[0], errors="coerce")


def _intervals(run, number):
    """Those that the files give for a number."""
    row = _row(run, number["file"], number["row"])
    value, reach = row[number["column"]], _Z * row.get("std_error", np.nan)
    found = [(row.get("ci_low"), row.get("ci_high")), (value - reach, value + reach)]
    if (run / "bootstrap" / number["file"]).exists():
        keys = number["row"] | {"column": number["column"]}
        row = _row(run, f"bootstrap/{number['file']}", keys)
        found.append((row["ci_low"], row["ci_high"]))
    return found


def _is_written(value, text):
    """Whether some figure in the text is this value, correctly rounded."""
    for figure, word in re.findall(rf"({_FIGURE})((?: [mbtr]+illion)?)", text):
        digits, _, power = figure.replace(",", "").partition("e")
        decimals = len(digits.partition(".")[2]) or len(digits.rstrip("0")) - len(digits)
        step = 10.0 ** (int(power or 0) - decimals) * _WORDS[word]
        written = float(figure.replace(",", "")) * _WORDS[word]
        if abs(written - value) <= min(0.5001 * step, 0.5 * abs(value)):
            return True
    return False


def assert_findings_are_true(findings, run):
    for finding in findings:
        text = finding["text"]
        for number in finding["numbers"]:
            value = _row(run, number["file"], number["row"])[number["column"]]
            assert number["value"] == pytest.approx(value, rel=1e-12)
            if f"leaves {number['moves']} unchanged" in text:
                assert abs(value) < 1e-9
                continue
            lowers = bool(number["moves"]) and f"lowers {number['moves']} by" in text
            scale = -number["scale"] if lowers else number["scale"]
            assert _is_written(scale * value, text), (value, text)
            if lowers or f"raises {number['moves']} by" in text:
                assert scale * value > 0
            ends = (number["ci_low"], number["ci_high"])
            if ends[0] is not None and ends[1] > ends[0]:
                known = [pair for pair in _intervals(run, number) if pair[0] is not None]
                assert any(ends == pytest.approx(pair, rel=1e-5) for pair in known)
                assert all(_is_written(scale * end, text) for end in ends), (ends, text)
                assert not ends[0] <= 0 <= ends[1] or "which includes 0" in text


def assert_latex_fits(files):
    """They compile with no other package than their comments name, within margins of an inch."""
    tables = "\n\\clearpage\n".join(file.read_text() for file in files)
    preamble = r"\documentclass[11pt]{article}\usepackage{booktabs,longtable}\textwidth=452pt"
    Path("paper.tex").write_text(f"{preamble}\\begin{{document}}\n{tables}\\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"],
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout[-1500:]
    assert not re.findall(r"Overfull \\hbox.*", done.stdout)


def unexplained_names(run):
    """The parameters, statistics and columns that the page shows with no meaning."""
    missing = set()
    for file in (run / ".telecli/display").rglob("*.json"):
        for table in json.loads(file.read_text())["tables"]:
            pairs = list(zip(table["header"], table.get("column_meanings", ()), strict=False))
            if "shades" in table:  # a matrix, whose columns are labels and explained in its note
                pairs = pairs[: table["numeric"].index(True)]
            named = {"statistic"} | ({"parameter"} if "estimate" in table["header"] else set())
            for name in named & set(table["header"]):
                names = [row[table["header"].index(name)] for row in table["rows"]]
                pairs += zip(names, table["row_meanings"] or [""] * len(names), strict=True)
            missing |= {(table["title"], name) for name, meaning in pairs if not meaning}
    return missing
