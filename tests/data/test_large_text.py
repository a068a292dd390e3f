"""A file read in pieces, column by column, gives what it gives when read whole."""

import pickle
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import telecli
from benchmarks.subscribers import write_subscribers
from telecli import InputError
from telecli.data import files, large_text
from telecli.data.schema import Column
from telecli.messages import collect_warnings
from telecli.models.choice_data import identification
from telecli.models.logit.derived import effects
from tests.data.tables import opened

HEADER = "id,price,count,town,owns"
ROWS = [f"{n:04},{n}.25,{n % 7},t{n % 3},{'yes' if n % 2 else 'no'}" for n in range(120)]
COLUMNS = [
    Column("id", "label"),
    Column("price"),
    Column("count", "integer"),
    Column("town", "variable"),
    Column("owns", "variable"),
]


def in_pieces(monkeypatch, head=256, piece=200, read_ahead=0):
    monkeypatch.setattr(large_text, "_MOST_READ_AHEAD", read_ahead)
    monkeypatch.setattr(files, "LARGE", 0)
    monkeypatch.setattr(large_text, "_HEAD", head)
    monkeypatch.setattr(large_text, "_PIECE", piece)


def outcome(**options):
    with collect_warnings(muted=True) as warnings:
        try:
            return opened(Path("t.csv"), **options).load(t=COLUMNS)["t"], warnings
        except InputError as error:
            return str(error), warnings


def assert_read_alike(monkeypatch, content, **options):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    whole, warned = outcome(**options)
    for read_ahead in (0, 2**20):
        in_pieces(monkeypatch, read_ahead=read_ahead)
        pieces, warned_in_pieces = outcome(**options)
        if isinstance(whole, str):
            assert pieces == whole
        else:
            assert_frame_equal(pieces, whole, check_index_type=False)
        assert warned_in_pieces == warned


def with_row(row):
    return "\n".join([HEADER, *ROWS[:100], row, *ROWS[100:]]) + "\n"


@pytest.mark.parametrize("missing", ["error", "drop"])
@pytest.mark.parametrize(
    "row",
    [
        "0200,1.5,2,t1,no",
        "0200,,2,t1,no",
        "0200,NA,2,t1,no",
        "0200,nan,2,t1,no",
        "0200,inf,2,t1,no",
        "0200,1e3,2,t1,no",
        "0200,0x10,2,t1,no",
        "0200,1.5,0x10,t1,no",
        "0200,1.5,1e1,t1,no",
        "0200,1.5, +2 ,t1,no",
        '0200,"","",t1,no',
        "0200,1.5,99999999999999999999,t1,no",
        "0200,cheap,2,t1,no",
        "0200, 1.5 ,2, t1 ,no",
        '0200,"1,234.5",2,"t,1",no',
        '0200,"1,5",2,t1,no',
        "0200,1.5,2.5,t1,no",
        "0200,1.5,1.234,t1,no",
        "0200,1.5,2,Zu\u0308rich,no",
        "0200,1.5,2,NA,maybe",
        '0200,1.5,2,"two\nlines",no',
        '0200,1.5,2,5" screen,no',
        "0200,1.5,2,t1",
        "0200,1.5,2,t1,no,more",
        ",1.5,2,t1,no",
        ",,,,",
        "",
        HEADER,
    ],
)
def test_an_odd_row_late_in_the_file(monkeypatch, row, missing):
    assert_read_alike(monkeypatch, with_row(row), missing=missing)


PLAIN = with_row("0200,1.5,2,Zürich,no")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (PLAIN.replace("\n", "\r\n"), {}),
        (PLAIN.rstrip(), {}),
        (PLAIN + "\n\n", {}),
        ("\ufeff" + PLAIN, {}),
        ("Subscribers\n\n" + PLAIN, {}),
        (PLAIN.replace(",", ";").replace(".", ","), {}),
        (PLAIN.replace(",", "\t"), {}),
        (PLAIN.encode("cp1252"), {}),
        (PLAIN.encode("utf-16"), {}),
        (PLAIN.replace("price", "Cost"), {"columns": {"price": "cost"}}),
        (PLAIN, {"keep": "count > 2 and town != 't0'"}),
        (PLAIN.replace("price", "cost"), {"variables": {"price": "group_mean(cost, town)"}}),
        (PLAIN, {"na_values": {"count": [3]}, "missing": "drop"}),
        (PLAIN, {"skip_rows": [2]}),
        (PLAIN, {"skip_rows": [110]}),
        (PLAIN, {"decimal": ","}),
    ],
)
def test_layouts_and_options(monkeypatch, content, options):
    assert_read_alike(monkeypatch, content, **options)


def test_columns_wait_until_asked_for_and_reach_a_worker_without_the_file(monkeypatch):
    in_pieces(monkeypatch)
    inputs = opened(PLAIN)
    assert inputs["t"].raw.cells.shape == (121, 0)
    sent = pickle.dumps(inputs)
    Path("t.csv").write_text(HEADER)
    assert pickle.loads(sent).load(t=COLUMNS)["t"]["price"].iloc[100] == 1.5
    with pytest.raises(InputError, match="changed or went away"):
        inputs.load(t=COLUMNS)


def test_a_modest_file_is_parsed_once_and_keeps_the_spelling_of_labels(monkeypatch):
    in_pieces(monkeypatch, read_ahead=2**20)
    as_numbers, as_labels = (opened(PLAIN.replace("1.5,", "1.50,")) for _ in range(2))
    assert as_labels.load(t=[Column("price", "label")])["t"]["price"].iloc[100] == "1.50"
    monkeypatch.delattr(large_text.PieceParser, "parse")
    assert as_numbers.load(t=COLUMNS[:1])["t"]["id"].iloc[0] == "0000"
    assert as_numbers.load(t=COLUMNS[1:3])["t"]["price"].iloc[100] == 1.5


def test_the_choices_of_a_wide_table_are_read_once(monkeypatch):
    in_pieces(monkeypatch, head=2**12, piece=2**15)
    asked, read = [], large_text.DeferredColumns.read

    def noting(columns, wanted):
        asked.extend(wanted)
        return read(columns, wanted)

    monkeypatch.setattr(large_text.DeferredColumns, "read", noting)
    telecli.validate(write_subscribers(Path(), 3000))
    assert asked.count("choice") == 1


def test_a_logit_worked_in_parts_gives_the_same_tables(monkeypatch):
    config = write_subscribers(Path(), 3000)
    whole = telecli.estimate(config, out="whole", report=False)
    in_pieces(monkeypatch, head=2**12, piece=2**15)
    monkeypatch.setattr(effects, "_PART", 700)
    monkeypatch.setattr(identification, "_PART", 700)
    parts = telecli.estimate(config, out="parts", report=False)
    assert_frame_equal(parts.estimates, whole.estimates)
    for name in ("marginal_effects", "elasticities", "shares", "means_by_choice"):
        assert_frame_equal(parts.tables[name], whole.tables[name], rtol=1e-5, atol=1e-7)
