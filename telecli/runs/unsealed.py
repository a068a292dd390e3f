"""Reads the tables of a folder that has no private copies, as the first release wrote them.

Rows and columns are matched by name. Edits and rounding show because the tables must agree with
each other, and with the rounded numbers that the folder keeps for its page.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from telecli.errors import InputError
from telecli.results import Z_95
from telecli.runs.files import read_csv
from telecli.runs.folder import PRIVATE

_NUMBERS = ["estimate", "std_error", "ci_low", "ci_high"]
_EXACT = 1e-11  # a spreadsheet that keeps 15 digits does no harm
_ASYMMETRY = 1e-3  # in correlations; inverting a matrix leaves a little


def read_estimates(folder: Path, labels: Mapping[str, str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """estimates.csv and covariance.csv, in the model's order."""
    remedy = "Restore it, or estimate the model again."
    with _blaming(folder, "covariance.csv", remedy):
        covariance = read_csv(folder / "covariance.csv").set_index("parameter")
        shown = _shown(folder, "estimate")
        names = _in_order(list(covariance.columns), shown, labels)
        matrix = _rows(covariance, names)[names].to_numpy(float)
        errors = np.sqrt(np.where(np.diag(matrix) >= 0, np.diag(matrix), np.nan))
        _require(not (abs(matrix - matrix.T) > _ASYMMETRY * np.outer(errors, errors)).any())
    with _blaming(folder, "estimates.csv", remedy):
        table = _parameter_table(folder / "estimates.csv", names, shown)
        _require(_intervals_are_centred(table))
    with _blaming(folder, "estimates.csv or covariance.csv", remedy):
        _require(_agree(table["std_error"], errors))
    return table.reset_index(), covariance.loc[names, names].reset_index()


def read_bootstrap(folder: Path, names: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The bootstrap's estimates.csv and draws.csv, in the order of `names`."""
    remedy = "Restore it, or run `telecli bootstrap` again, which reuses the finished draws."
    with _blaming(folder, "bootstrap/estimates.csv", remedy):
        shown = _shown(folder, "bootstrap")
        table = _parameter_table(folder / "bootstrap/estimates.csv", names, shown)
    with _blaming(folder, "bootstrap/draws.csv or bootstrap/estimates.csv", remedy):
        draws = read_csv(folder / "bootstrap/draws.csv")[list(names)].astype(float)
        free = table["std_error"].notna()
        spread, size = draws.std()[free], draws.abs().max()[free]
        _require(not (abs(table["std_error"][free] - spread) > _EXACT * size).any())
    return table.reset_index(), draws


@contextmanager
def _blaming(folder: Path, files: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError):
        cause = f"{files} is missing, or has been edited or rounded since telecli wrote it."
        raise InputError(f"{cause} {remedy}", place=str(folder)) from None


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError


def _rows(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    _require(len(table) == len(names))
    return table.loc[list(names)]


def _parameter_table(file: Path, names: Sequence[str], shown: list[list[str]]) -> pd.DataFrame:
    table = _rows(read_csv(file).set_index("parameter"), names)
    for values, (_, *texts) in zip(table[_NUMBERS].to_numpy(float), shown, strict=False):
        _require(all(map(_rounds_to, values, texts)))
    return table


def _shown(folder: Path, section: str) -> list[list[str]]:
    """The rows of a section's table of estimates, as its page shows them. A long one has none."""
    try:
        page = json.loads((folder / PRIVATE / f"display/{section}.json").read_bytes())
        table = page["tables"][0]
        return table["rows"] if table["header"][:5] == ["parameter", *_NUMBERS] else []
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _in_order(header: list[str], shown: list[list[str]], labels: Mapping[str, str]) -> list[str]:
    """Sorting rows leaves a header as it was. The page's order also survives moved columns."""
    named = {labels.get(name, name): name for name in header}
    order = [named.get(label, "") for label, *_ in shown]
    return order if sorted(order) == sorted(header) else header


def _rounds_to(value: float, text: str) -> bool:
    if not text or not np.isfinite(value):
        return not text and not np.isfinite(value)
    try:
        number = Decimal(text.replace(",", ""))
    except ArithmeticError:
        return True
    last_digit = 10.0 ** int(number.as_tuple().exponent)
    return bool(abs(value - float(number)) <= 0.51 * last_digit + _EXACT * abs(value))


def _intervals_are_centred(table: pd.DataFrame) -> bool:
    """Where an interval has the normal width, the estimate must be its middle."""
    estimate, error, low, high = table[_NUMBERS].to_numpy(float).T
    with np.errstate(invalid="ignore"):
        room = _EXACT * (abs(low) + abs(high))
        is_normal = abs(high - low - 2 * Z_95 * error) <= room / 1000
        return not (is_normal & (abs(estimate - (low + high) / 2) > room)).any()


def _agree(found: pd.Series, expected: np.ndarray) -> bool:
    return bool(np.allclose(found.to_numpy(float), expected, rtol=_EXACT, atol=0, equal_nan=True))
