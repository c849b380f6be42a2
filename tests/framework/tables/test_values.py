import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from taktlog.tables import Options, Table


def table_of(folder, content, **options):
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Table(path, Options(**options))


def column(*cells):
    return "n\tx\n" + "".join(f"{n}\t{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "type_", "values"),
    [
        (["1", "+2", " 03 ", ""], "DINT", [1, 2, 3, None]),
        (["0x1F", "16#FF_FF", "2#101", "W#16#10"], "DINT", [31, 65535, 5, 16]),
        (["-9223372036854775808", "9007199254740993", ""], "LINT", [-(2**63), 2**53 + 1, None]),
        (["18446744073709551615", "0xffffffffffffffff"], "ULINT", [2**64 - 1] * 2),
        (["1", "-0"], "LREAL", [1.0, -0.0]),
        (["NaN", "-inf", "+Infinity", "1.#INF00"], "LREAL", [np.nan, -np.inf, np.inf, np.inf]),
        (["1,234.5", "\u22122", "(3)", "4-", "\uff15"], "LREAL", [1234.5, -2.0, -3.0, -4.0, 5.0]),
        (["1.234,5", "1\xa0000", ",5"], "LREAL", [1234.5, 1000.0, 0.5]),
        (["1,234", "0,125"], "LREAL", [1.234, 0.125]),
        (["1.234", "2.500"], "LREAL", [1.234, 2.5]),
        (["1,234,567", "1,000"], "DINT", [1234567, 1000]),
        (["1.5", "n/a", "#DIV/0!", "---"], "LREAL", [1.5, None, None, None]),
        (["1", "Pt Created", "[-11059] No Good Data", "<NA>", "\\N"], "DINT", [1, *[None] * 4]),
        (["TRUE", "false", "Wahr", ""], "BOOL", [True, False, True, None]),
        (["none", "bad"], "STRING", ["none", "bad"]),
        (["1", "2", "about 3"], "STRING", ["1", "2", "about 3"]),
        (["1", "10²"], "STRING", ["1", "10²"]),
        (["0.5", "9007199254740993"], "STRING", ["0.5", "9007199254740993"]),
        (["-1", "18446744073709551615"], "STRING", ["-1", "18446744073709551615"]),
        ([" a b ", "c\0", ""], "STRING", ["a b", "c", None]),
        (["", ""], "LREAL", [None, None]),
    ],
)
def test_spellings(load, cells, type_, values):
    found = load(column(*cells))
    assert (found.types["x"], repr(found.columns["x"])) == (type_, repr(values))


@pytest.mark.parametrize(
    ("usual", "late", "type_", "values"),
    [
        ("7", "0.5", "LREAL", [7.0, 0.5]),
        ("7", "0,5", "LREAL", [7.0, 0.5]),
        ("7", "0xFFFFFFFF", "LINT", [7, 2**32 - 1]),
        ("7", "2147483648", "LINT", [7, 2**31]),
        ("7", "-0", "LREAL", [7.0, -0.0]),
        ("7", "9007199254740993", "LINT", [7, 2**53 + 1]),
        ("7", "18446744073709551615", "ULINT", [7, 2**64 - 1]),
        ("07", "broken", "STRING", ["07", "broken"]),
        ("1.50", "broken", "STRING", ["1.50", "broken"]),
        ("1,250", "0,5", "LREAL", [1.25, 0.5]),
        ("1.250", "7,5", "LREAL", [1250.0, 7.5]),
        ("", "9007199254740993", "LINT", [None, 2**53 + 1]),
        ("n/a", "4", "DINT", [None, 4]),
        ("true", "2", "STRING", ["true", "2"]),
    ],
)
def test_a_type_holds_for_the_whole_file(load, small_pieces, usual, late, type_, values):
    found = load(column(*[usual] * 300, late))
    assert (found.types["x"], repr(found.columns["x"][::300])) == (type_, repr(values))


def test_what_is_not_taken_as_written_is_said(load):
    assert '2 cells with "n/a" stored as absent' in load(column("1", "n/a", "n/a")).warnings
    assert 'text, since line 4 has "x"' in load(column("1", "2", "x"), series="t").warnings
    assert '"0101" are read as decimal' in load(column("1100", "0101"), series="u").warnings
    assert '"1.250" is read as thousands' in load("a;b\n0,5;1.250\n", series="v").warnings


@pytest.mark.parametrize(
    "text", ["a;b\n1,234;5\n2,500;6\n", "a;b\n1.234;5\n987;6\n", "a\tb\n1.234\t5\n9\t6\n"]
)
def test_thousands_or_decimals_are_not_guessed(load, text):
    with pytest.raises(taktlog.InputError, match=r"csv:2: .*--decimal"):
        load(text)
    firsts = {load(text, series=f"s{ord(mark)}", decimal=mark).columns["a"][0] for mark in ".,"}
    assert firsts == {1234, 1.234}


def test_another_column_can_prove_the_decimal_mark(load):
    assert load("a;b;c\n1,234;0,5;1.200\n").columns == {"a": [1.234], "b": [0.5], "c": [1200]}


def test_types_and_absent_words_can_be_given(load):
    found = load(
        "a,b,c\n007,1.0,-9999\n8,0,2\n", type={"a": "string", "b": "BOOL"}, absent=("-9999",)
    )
    assert found.columns == {"a": ["007", "8"], "b": [True, False], "c": [None, 2]}
    with pytest.raises(taktlog.InputError, match="cannot be a SINT"):
        load("a\n300\n", type={"a": "SINT"})
    with pytest.raises(taktlog.InputError, match='did you mean "speed"'):
        load("speed\n300\n", type={"sped": "INT"})


def test_a_header_type_that_does_not_hold_gives_way(load):
    found = load("a:INT,b:REAL\n0.5,1.00000005960464478\n")
    assert found.types == {"a": "LREAL", "b": "REAL"}
    assert found.columns["b"] == [1 + 2**-23]  # by way of a double it would be 1
    assert "does not fit INT" in found.warnings


@given(
    st.lists(st.tuples(st.floats(allow_nan=False), st.integers(-(2**63), 2**63 - 1)), max_size=9),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ".")]),
    st.sampled_from(["{!r}", "{:.17e}"]),
)
def test_numbers_come_back_bit_for_bit(tmp_path, rows, marks, form):
    separator, decimal = marks
    rows = [(0.5, 0), *rows]
    lines = [f"{form.format(x).replace('.', decimal)}{separator}{n}\n" for x, n in rows]
    batch = table_of(tmp_path, f"x{separator}n\n" + "".join(lines)).read()
    assert batch["x"].tobytes() == b"".join(struct.pack("d", x) for x, _ in rows)
    assert batch["n"].tolist() == [n for _, n in rows]


PARTS = [
    *',;\t "\n\n\n\r#-:.\0é',
    "1",
    "2.5",
    "time",
    "tag",
    "value",
    "Name",
    "x",
    "12:00",
    "1/2/2026",
]


@given(st.lists(st.sampled_from(PARTS), max_size=40).map("".join))
def test_any_text_is_a_table_or_an_input_error(tmp_path, text):
    with contextlib.suppress(taktlog.InputError):
        table = table_of(tmp_path, text)
        assert len(table.read()) == len(table) > 0


def test_a_table_has_its_columns_as_they_are(tmp_path, small_pieces):
    table = table_of(tmp_path, "time,label\n" + "1/2/2026,ok\n" * 200 + "3/2/2026,zu groß\n")
    assert table.schema == taktlog.Schema({"time": "STRING[8]", "label": "STRING[8]"})
    assert table.read().index.tolist() == list(range(201))
    assert table.read()["label"][-1] == "zu groß"


def test_a_log_is_a_table_with_a_row_for_each_time(tmp_path):
    batch = table_of(tmp_path, "Time [ms],tag,value\n500,a,1\n0,b,2\n").read()
    assert [batch[name].tolist() for name in ("time", "a", "b")] == [[0, 0.5], [None, 1], [2, None]]
