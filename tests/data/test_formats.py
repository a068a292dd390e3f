"""Statistical packages' files, archives, Parquet folders and the odd corners of workbooks."""

import bz2
import datetime
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
import xlwt
from pandas.testing import assert_frame_equal

from telecli import InputError
from telecli.messages import collect_warnings
from tests.data.tables import listed, loaded

TABLE = pd.DataFrame({"town": ["Ayr", "Bude", "Zürich"], "price": [1.25, 10.5, 3.0]})
CSV = TABLE.to_csv(index=False).encode()


def write_r(path, **objects):
    import rdata

    if path.suffix == ".rds":
        rdata.write_rds(path, *objects.values(), compression="xz")
    else:
        rdata.write_rda(path, objects, compression="bzip2")


def write_zip(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


WRITERS = {
    "t.sav": lambda path: pyreadstat.write_sav(TABLE, path),
    "t.zsav": lambda path: pyreadstat.write_sav(TABLE, path, compress=True),
    "t.xpt": lambda path: pyreadstat.write_xport(TABLE, path),
    "t.rds": lambda path: write_r(path, t=TABLE.astype({"town": "category"})),
    "t.RData": lambda path: write_r(
        path, cars=TABLE.astype({"town": "category"}), n=np.arange(3.0)
    ),
    "t.csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "t.csv.xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "t.zip": lambda path: write_zip(
        path, **{"a/t.parquet": TABLE.to_parquet(), "__MACOSX/._t": "x"}
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_table(name):
    WRITERS[name](path := Path(name))
    assert_frame_equal(loaded(path, "town", "price").reset_index(drop=True), TABLE)


@pytest.mark.parametrize("name", ["t.sav", "t.rds", "t.xpt", "t.zip"])
def test_a_cut_file_is_called_damaged(name):
    WRITERS[name](path := Path(name))
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match=r"cannot be read|damaged"):
        loaded(path, "price")


def test_one_of_several_members_must_be_named():
    write_zip(archive := Path("t.zip"), **{"old.csv": b"price\n9\n", "new.csv": CSV})
    write_r(workspace := Path("t.RData"), old=TABLE[["price"]] * 2, new=TABLE[["price"]])
    for path, member in ((archive, "new.csv"), (workspace, "new")):
        with pytest.raises(InputError, match=r"holds `old.*`new.*`member`"):
            loaded(path, "price")
        assert listed(path, "price", member=member) == TABLE["price"].tolist()


def test_a_zipped_pickle_is_not_read():
    write_zip(path := Path("t.zip"), **{"t.pkl": b"cos\nsystem\n"})
    with pytest.raises(InputError, match="pickles can run code"):
        loaded(path, "price")


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_labelled_columns_compare_by_label_and_by_code(suffix):
    frame = pd.DataFrame({"plan": [1, 2, 3, 9], "age": [30, 40, 99, 50], "n": [1, 2, 3, 4]})
    labels = {"plan": {1: "basic", 2: "plus", 3: "plus"}, "age": {99: "refused"}}
    path = Path(f"t.{suffix}")
    if suffix == "dta":
        frame.to_stata(path, value_labels=labels, write_index=False)
    else:
        pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    options = {"na_values": {"plan": [9]}, "missing": "drop"}
    assert listed(path, "plan", kind="category", **options) == ["basic", "plus (2)", "plus (3)"]
    for keep in ("plan != 'basic'", "plan != 1", "plan > 1", "(plan > 0) & (plan != 'basic')"):
        assert listed(path, "n", keep=keep, **options) == [2, 3]
    with collect_warnings() as warnings:
        assert listed(path, "age", na_values=["refused"], missing="drop") == [30, 40, 50]
        assert len(warnings) == 1
        loaded(path, "age")
    assert "only some values of `age` have labels (`99 = refused`)" in warnings[1]


def test_years_and_quarters_are_not_dates():
    dates = pd.to_datetime(["2009-01-01", "2010-04-01"])
    pd.DataFrame({"y": dates, "q": dates}).to_stata("t.dta", convert_dates={"y": "ty", "q": "tq"})
    assert listed(Path("t.dta"), "y") == [2009, 2010]
    assert listed(Path("t.dta"), "q", kind="period") == ["2009Q1", "2010Q2"]
    seconds = (dates.date - datetime.date(1582, 10, 14)).astype("timedelta64[s]").astype(float)
    pyreadstat.write_sav(pd.DataFrame({"q": seconds}), "t.sav", variable_format={"q": "QYR8"})
    assert listed(Path("t.sav"), "q", kind="period") == ["2009Q1", "2010Q2"]


def test_a_parquet_folder_adds_its_partitions():
    TABLE.assign(zone=["007", "007", "12"]).to_parquet(
        folder := Path("parts"), partition_cols=["zone"]
    )
    (folder / "_SUCCESS").touch()
    assert listed(folder, "zone", kind="label") == ["007", "007", "12"]
    (folder / "notes.txt").write_text("x")
    with pytest.raises(InputError, match=r"is a folder, and `notes.txt` in it is not"):
        loaded(folder, "price")
    (folder / "_delta_log").mkdir()
    with pytest.raises(InputError, match="deleted rows"):
        loaded(folder, "price")


def workbook(fill):
    with xlsxwriter.Workbook(path := Path("t.xlsx")) as book:
        chart = book.add_chart({"type": "bar"})
        chart.add_series({"values": "=data!$B$3:$B$5"})
        book.add_chartsheet("plot").set_chart(chart)
        sheet = book.add_worksheet("data")
        sheet.merge_range("A1:C1", "Prices in 2020")
        for n, row in enumerate(
            [["town", "price", "n"], ["Ayr", 1.5, 1], ["Bude", 2.5, 2], ["Cley", 3.5, 3]], start=1
        ):
            sheet.write_row(n, 0, row)
        fill(sheet)
    return path


def test_a_chart_sheet_is_passed_over():
    path = workbook(lambda sheet: None)
    assert listed(path, "price") == [1.5, 2.5, 3.5]
    with pytest.raises(InputError, match="`plot` is a chart"):
        loaded(path, "price", sheet="plot")


def test_a_stray_cell_in_the_far_corner_changes_nothing():
    def fill(sheet):
        sheet.merge_range("A3:A4", "Ayr")
        sheet.write("XFD1048576", " ")
        sheet.write_formula("C5", "=1/0", None, "#DIV/0!")

    path = workbook(fill)
    assert listed(path, "town") == ["Ayr", "Ayr", "Cley"]
    with pytest.raises(InputError, match="row 5, column `n`: the value is `#DIV/0!`"):
        loaded(path, "n")


def test_a_merged_footnote_is_not_spread_over_the_columns():
    path = workbook(lambda sheet: sheet.merge_range("A7:C7", "Source: the regulator"))
    assert listed(path, "price", missing="drop") == [1.5, 2.5, 3.5]


def test_formulas_with_results_are_read_and_those_without_are_refused():
    path = workbook(
        lambda sheet: [sheet.write_formula(f"C{n}", "=B3", None, n - 3) for n in (3, 4)]
    )
    assert listed(path, "n") == [0, 1, 3]
    book = openpyxl.load_workbook(path)
    book["data"]["A4"] = '="Bu"&"de"'
    del book["plot"]
    book.save(path)
    assert listed(path, "price") == [1.5, 2.5, 3.5]
    with pytest.raises(InputError, match=r"row 4, column `town`.*never calculated"):
        loaded(path, "town")


def test_error_cells_in_xls_and_in_text():
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for n, row in enumerate([["town", "price"], ["Ayr", 1.5], ["Bude"]]):
        for column, value in enumerate(row):
            sheet.write(n, column, value)
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    book.save("t.xls")
    with pytest.raises(InputError, match="row 3, column `price`: the value is `#DIV/0!`"):
        loaded(Path("t.xls"), "price", missing="drop")
    assert listed(Path("t.xls"), "price", missing="drop", na_values=["#DIV/0!"]) == [1.5]
    with pytest.raises(InputError, match=r"line 3, column `town`.*a spreadsheet's error"):
        loaded("town,n\nAyr,1\n#REF!,2\n", "town", kind="label")


def test_a_workbook_with_a_password_is_named():
    Path("t.xlsx").write_bytes(b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"))
    with pytest.raises(InputError, match="has a password"):
        loaded(Path("t.xlsx"), "price")
