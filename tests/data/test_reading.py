"""Every way of saving one table gives the same values, or an error that names the cause."""

import csv
import datetime
import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from telecli import InputError
from telecli.config.base import Source
from telecli.data.delimited import read_delimited
from telecli.data.inputs import Inputs, InputTable
from telecli.data.schema import Column, TableSchema
from telecli.data.sources import open_tables
from telecli.messages import collect_warnings

SCHEMA = TableSchema(
    "sales",
    "",
    (
        Column("firm_id", "label"),
        Column("region", "label"),
        Column("month", "month"),
        Column("price", above=0),
        Column("volume"),
        Column("promoted", "boolean"),
        Column("rebate", required=False, blank=0.0),
    ),
    key=("firm_id", "month"),
)
CLEAN = """firm_id,region,month,price,volume,promoted,rebate
007,NA,2002-10,1.25,1234567,1,
012,Zürich,2002-11,10.5,890,0,0.5
100,Côte Sud,2003-01,0.125,45000,1,2
"""
EXPECTED = pd.DataFrame(
    {
        "firm_id": ["007", "012", "100"],
        "region": ["NA", "Zürich", "Côte Sud"],
        "month": ["2002-10", "2002-11", "2003-01"],
        "price": [1.25, 10.5, 0.125],
        "volume": [1234567.0, 890.0, 45000.0],
        "promoted": [1, 0, 1],
        "rebate": [0, 0.5, 2],
    }
)
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)


def load(content, schema=SCHEMA, name="sales.txt", extra=(), **options):
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    inputs = open_tables([schema], {"sales": Source(path=name, **options)}, Path(), {})
    return inputs.load(sales=extra)["sales"]


def one_column(kind, *cells, separator=",", **options):
    text = "\n".join(f'{n}{separator}"{cell}"' for n, cell in enumerate(cells))
    schema = TableSchema("sales", "", (Column("x", kind),))
    return load(f"n{separator}x\n{text}\n", schema, **options)["x"].tolist()


def replaced(text, **pairs):
    for old, new in pairs.values():
        text = text.replace(old, new)
    return text


VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": CONTINENTAL,
    "declared separator": "sep=;\n" + CONTINENTAL,
    "thousands": CLEAN.replace("1234567", '"1,234,567"').replace("45000", '"45,000"'),
    "thousands, one group": CLEAN.replace("45000", '"45,000"'),
    "continental thousands": CONTINENTAL.replace("45000", "45.000"),
    "thin spaces": CONTINENTAL.replace("1234567", "1\u202f234\u202f567"),
    "titles": "Sales by firm\nSource: regulator, 2003\n\n" + CLEAN,
    "padded titles": "Sales by firm,,,,,,\n,,,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n012", "\n\n,,,,,,\n012") + "\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "write.csv": "".join(f'"{n or ""}",{line}\n' for n, line in enumerate(CLEAN.splitlines())),
    "write.table": HEADER + "".join(f'\n"{n}",{line}' for n, line in enumerate(BODY.splitlines())),
    "headers": " Firm ID ,REGION,Month , Price,volume,Promoted,rebate\n" + BODY,
    "spaces": CLEAN.replace(",", " , "),
    "NA": CLEAN.replace(",1,\n", ",1,NA\n"),
    "dot": CLEAN.replace(",1,\n", ",1,.\n"),
    "yes and no": CLEAN.replace(",1,", ",Yes,").replace(",0,", ",no,"),
    "TRUE and FALSE": CLEAN.replace(",1,", ",TRUE,").replace(",0,", ",FALSE,"),
    "whole ids as floats": CLEAN.replace("100,", "100.0,"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_text_variants(variant):
    assert_frame_equal(load(VARIANTS[variant]).reset_index(drop=True), EXPECTED)


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "dta", "old dta"])
def test_binary_formats_under_any_name(kind):
    table, buffer = EXPECTED.assign(month=pd.to_datetime(EXPECTED["month"])), io.BytesIO()
    if kind == "parquet":
        table.astype({"promoted": bool}).to_parquet(buffer)
    elif kind == "xlsx":
        table.to_excel(buffer, startrow=2, startcol=1, index=False)
    else:
        labelled = table.astype({"region": "category"})
        labels = {"promoted": {0: "regular", 1: "on offer"}}
        version = 118 if kind == "dta" else 114
        labelled.to_stata(
            buffer, convert_dates={"month": "tm"}, value_labels=labels, version=version
        )
    assert_frame_equal(load(buffer.getvalue()).reset_index(drop=True), EXPECTED)


def test_named_sheet_and_its_own_row_numbers():
    with pd.ExcelWriter("book.xlsx") as book:
        EXPECTED.to_excel(book, sheet_name="2018", index=False)
        EXPECTED.assign(price=[1, -1, 1.234]).to_excel(
            book, sheet_name="2019", startrow=3, index=False
        )
    assert load(None, name="book.xlsx")["price"].tolist() == [1.25, 10.5, 0.125]
    with pytest.raises(InputError, match="sheet 2019, row 6, column `price`: the value is `-1"):
        load(None, name="book.xlsx", sheet=2019)
    with pytest.raises(InputError, match="no sheet `2020`"):
        load(None, name="book.xlsx", sheet=2020)


def test_decimal_key_applies_to_a_workbooks_text_alone():
    EXPECTED.assign(volume=["1,234", "2,500", "7"]).to_excel("book.xlsx", index=False)
    frame = load(None, name="book.xlsx", decimal=",")
    assert frame[["price", "volume"]].to_dict("list") == {
        "price": [1.25, 10.5, 0.125],
        "volume": [1.234, 2.5, 7],
    }


def test_other_columns_settle_thousands_only_with_a_warning():
    schema = TableSchema("sales", "", (Column("x"),))
    with collect_warnings() as warnings:
        assert load("x;y\n1.234;0,5\n", schema)["x"].tolist() == [1234]
    assert "read as thousands" in warnings[0]
    with pytest.raises(InputError, match="`decimal:"):
        load('x,codes\n1.234,"1,2"\n', schema)
    with pytest.raises(InputError, match="not a month"):
        one_column("month", "2002.1")


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("month;x\n10.2002;123.456\n11.2002;950\n", "number", "`decimal:"),
        ("n\tx\n1\t1.200\n2\t987\n", "number", "`decimal:"),
        ("id,age,x\n1,30,25,000\n2,41,31,500\n", "number", "line 2: the row has 4 cells"),
        ("n,x\n1,Jan-02\n2,Feb-02\n", "period", "lines 2, 3.*like 2002-10"),
        ("n,x\n1,11/2002\n2,12/2002\n3,1/203\n", "period", "line 4.*like 2002-10"),
    ],
)
def test_forms_that_could_be_misread_are_refused(text, kind, message):
    with pytest.raises(InputError, match=message):
        load(text, TableSchema("sales", "", (Column("x", kind),)))


def test_a_workbooks_error_cell_is_not_a_blank():
    EXPECTED.assign(rebate=[1, "#DIV/0!", 2]).to_excel("book.xlsx", index=False, engine="openpyxl")
    with pytest.raises(InputError, match=r"row 3, column `rebate`.*#DIV/0!"):
        load(None, name="book.xlsx")


def test_single_precision_reads_as_it_was_typed():
    EXPECTED.assign(price=np.float32([0.1, 0.3, 1e-9])).to_parquet("table")
    assert load(None, name="table")["price"].tolist() == [0.1, 0.3, 1e-9]


def test_cyrillic_code_page_is_read_with_a_warning():
    names = ["Москва и область", "Северный Кавказ", "Дальний Восток"]
    with collect_warnings() as warnings:
        frame = load(EXPECTED.assign(region=names).to_csv(index=False).encode("cp1251"))
    assert frame["region"].tolist() == names
    assert "`encoding`" in warnings[0]


@pytest.mark.parametrize(
    "text",
    ["2002-10", "10/2002", "Oct 2002", "2002m10", "October 2002", "200210", "2002-10-31",
     "31/10/2002", "10/31/2002", "01oct2002", "2002-10-01 00:00:00", "2002/10", "10.2002"],
)  # fmt: skip
def test_months(text):
    assert one_column("month", text) == ["2002-10"]


def test_periods_sort_by_time():
    assert one_column("period", "2010Q1", "2010q2", "Q3 2010") == ["2010Q1", "2010Q2", "2010Q3"]
    assert one_column("period", "Oct 2002", "2002m9") == ["2002-10", "2002-09"]
    assert one_column("period", "200210", "7") == ["200210", "7"]


def test_ambiguous_dates_need_a_key():
    with pytest.raises(InputError, match=r"line 2.*03/04/2002.*`dates: day_first`"):
        one_column("month", "03/04/2002")
    assert one_column("month", "03/04/2002", dates="day_first") == ["2002-04"]
    assert one_column("month", "03/04/2002", "03/14/2002") == ["2002-03", "2002-03"]
    assert one_column("timestamp", "3/14/2002 1:05 PM") == [datetime.datetime(2002, 3, 14, 13, 5)]


@pytest.mark.parametrize(("text", "separator"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_ambiguous_numbers_need_a_key(text, separator):
    with pytest.raises(InputError, match=rf"line 2, column `x`.*{text}.*`decimal:"):
        one_column("number", text, "7", separator=separator)
    mark, other = text[1], {",": ".", ".": ","}[text[1]]
    assert one_column("number", text, separator=separator, decimal=mark) == [1.234]
    assert one_column("number", text, separator=separator, decimal=other) == [1234]


@pytest.mark.parametrize("cell", ["12 kg", "5%", "$3", "1,2,3", "inf", "1e999", "2,5"])
def test_a_typing_error_never_turns_numbers_into_categories(cell):
    with pytest.raises(InputError, match="line 4, column `x`"):
        one_column("variable", "1.5", "2.25", cell, "7")


def test_na_is_a_name_among_names_and_a_gap_among_numbers():
    with collect_warnings() as warnings:
        assert one_column("label", "EU", "NA") == ["EU", "NA"]
    assert "`na: missing`" in warnings[0]
    assert one_column("label", "EU", "NA", na="missing", missing="drop") == ["EU"]
    with pytest.raises(InputError, match=r"line 3.*missing"):
        one_column("label", "1", "NA")


def test_names_that_differ_only_in_case_get_a_warning():
    with collect_warnings() as warnings:
        assert one_column("label", "North", "north", "East") == ["North", "north", "East"]
    assert "`North`, `north`" in warnings[0]


def test_all_faults_come_at_once_with_the_files_line_numbers():
    text = (
        "Title\n\n"
        + HEADER
        + '\n1,"two\nlines",2002-13,1,1,1,\n\n2,b,2002-01,0,x,2,\n2,c,2002-01,,1,1,\n'
    )
    with pytest.raises(InputError) as caught:
        load(text)
    places = [fault.place.removeprefix("sales.txt, ") for fault in caught.value.faults]
    assert places == [
        "line 4, column `month`",
        "line 7, column `price`",
        "line 7, column `volume`",
        "line 7, column `promoted`",
        "line 8, column `price`",
        "lines 7, 8",
    ]
    assert "missing: drop" in str(caught.value)


def test_dropped_rows_are_counted_and_unused_columns_ignored():
    text = CLEAN.replace("10.5", "NA").replace("\n", ",junk\n")
    with collect_warnings() as warnings:
        assert load(text, missing="drop", na="label").index.tolist() == [2, 4]
    assert warnings == ["sales.txt: dropped 1 of 3 rows with missing values."]


def test_columns_can_be_renamed_and_near_names_are_offered():
    text = CLEAN.replace("price", "Prices")
    with pytest.raises(InputError, match=r"no column `price`. Did you mean `Prices`"):
        load(text)
    assert load(text, columns={"price": "Prices"})["price"].tolist() == [1.25, 10.5, 0.125]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        ("1,2,3\n4,5,6\n", "no row of column names"),
        (CLEAN.replace("1.25", "1,25,3"), "line 2: the row has 9 cells"),
        (CLEAN.replace("Zürich", '"Zürich'), "line 3: the quotes"),
        (CLEAN.replace("rebate", "price"), "`price` appears 2 times"),
        (
            CLEAN.encode().replace(b"Sud", b"S\xe9d") + "1,ééé".encode(),
            "line 4: the text is not utf-8",
        ),
        (b"\x80\x04K\x01.", "pickles"),
        (gzip.compress(CLEAN.encode())[:-20], "gzip file is damaged"),
        (b"PK\x03\x04broken", "looks like a workbook"),
        (bytes(range(256)) * 4, "not a table|not cp|not latin"),
    ],
)
def test_unreadable_files_get_one_message(content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def read_bytes(content, columns):
    raw = read_delimited(content, "table", Source(path=""))
    table = InputTable(TableSchema("t", "", columns), raw, Source(path=""), "")
    with collect_warnings(muted=True):
        return Inputs({"t": table}).load()["t"]


NAMES = st.text("abcdé ,;\"'|\t", min_size=1, max_size=8).map(lambda text: f"x{text}y")
ROWS = st.lists(
    st.tuples(NAMES, st.floats(-1e9, 1e9), st.integers(-(10**7), 10**7)), min_size=1, max_size=8
)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    ROWS,
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.booleans(),
    st.booleans(),
)
def test_any_dialect_reads_right_or_asks_for_the_decimal_mark(
    rows, marks, encoding, newline, grouped, titled
):
    separator, decimal = marks
    local = str.maketrans(".,", ".," if decimal == "." else ",.")
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=newline)
    writer.writerows([["A title"], []] * titled + [["name", "value", "count"]])
    for name, value, count in rows:
        writer.writerow(
            [name, repr(value).translate(local), f"{count:{',' * grouped}}".translate(local)]
        )
    try:
        frame = read_bytes(
            text.getvalue().encode(encoding),
            (Column("name", "label"), Column("value"), Column("count")),
        )
    except InputError as error:
        assert all("`decimal:" in fault.message for fault in error.faults)
    else:
        assert list(frame.itertuples(index=False, name=None)) == rows


@settings(derandomize=True, deadline=None, max_examples=400, database=None)
@given(st.binary(max_size=60) | st.text('x,;"\n\r\t 1.NA-', max_size=40).map(str.encode))
def test_any_bytes_give_numbers_or_an_input_error(content):
    try:
        frame = read_bytes(b"x,y\n" + content, (Column("x"),))
    except InputError as error:
        assert "table" in str(error)
    else:
        assert np.isfinite(frame["x"]).all()
