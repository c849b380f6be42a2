import csv
import gzip
import io
import json

import hypothesis.extra.numpy as arrays
import hypothesis.strategies as st
import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given

import taktlog
from taktlog import Batch, Schema, Variable, formats
from tests.exporting import ramp

NUMBERS = ["BOOL", "SINT", "UINT", "DINT", "LINT", "ULINT", "BYTE", "LWORD", "REAL", "LREAL"]
TEXTS = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=8)


def encoded(extension, batch, **settings):
    return b"".join(formats.find(extension, **settings).stream(batch.schema, [batch]))


def single(type_, values, name="v"):
    return Batch.of(Schema({name: type_}), {name: values}, time_ns=range(len(values)))


@st.composite
def batches(draw):
    count, variables, columns = draw(st.integers(1, 6)), [], {}
    for number in range(draw(st.integers(1, 4))):
        base, length = draw(st.sampled_from([*NUMBERS, "STRING"])), draw(st.sampled_from([0, 2]))
        variable = Variable(f"v{number}", f"ARRAY[1..2] OF {base}" if length else base)
        shape, elements = (count, 2) if length else count, TEXTS if base == "STRING" else None
        values = draw(arrays.arrays(variable.dtype, shape, elements=elements))
        columns[variable.name] = [None if draw(st.integers(0, 4)) == 0 else v for v in values]
        variables.append(variable)
    times = draw(st.lists(st.integers(-(2**62), 2**62), min_size=count, max_size=count))
    return Batch.of(Schema(variables), columns, time_ns=times, index=7)


def assert_same(batch, rows, absent):
    assert len(rows) == len(batch)
    for at, row in enumerate(rows):
        assert (int(row["index"]), int(row["time_ns"])) == (7 + at, batch.time_ns[at])
        assert row["time"] == taktlog.format_time(batch.time_ns[at])
        for variable in batch.schema.variables:
            name = variable.name
            cells = [row[f"{name}[{n}]"] for n in (0, 1)] if variable.count else [row[name]]
            if name in batch.absent and batch.absent[name][at]:
                assert cells == [absent] * len(cells)
                continue
            parse = {"STRING": str, "REAL": float, "LREAL": float}.get(variable.base, int)
            if variable.base == "BOOL":
                parse = {"true": True, "false": False, True: True, False: False}.get
            got = np.array(list(map(parse, cells)), variable.dtype)
            assert repr(got.tolist()) == repr(np.ravel(batch.values[name][at : at + 1]).tolist())


@given(batches())
def test_csv_parses_back(batch):
    text = io.StringIO(encoded("csv", batch, raw=True).decode(), newline="")
    assert_same(batch, list(csv.DictReader(text)), "")


@given(batches())
def test_json_lines_parse_back(batch):
    lines = encoded("jsonl", batch).decode().splitlines()
    assert_same(batch, [json.loads(line, parse_constant=pytest.fail) for line in lines], None)


@given(batches())
def test_parquet_keeps_types_and_values(batch):
    table, wanted = pq.read_table(io.BytesIO(encoded("parquet", batch))), batch.to_arrow()
    assert table.schema.types == wanted.schema.types
    names = ["index", "time_ns", *batch.schema.names]
    assert repr(table.select(names).to_pydict()) == repr(wanted.select(names).to_pydict())


def test_the_literal_form():
    schema = Schema({"time": "LREAL", "a": "INT[2]", "a[0]": "BOOL", "x,y": "STRING"})
    columns = {"time": [-0.0, -np.inf], "a": [[1, 2], None], "a[0]": [True, None]}
    batch = Batch.of(schema, columns | {"x,y": ['é "q"', ""]}, time_ns=[1, 10**9], cycle=[4, 6])
    assert encoded("csv", batch).decode() == (
        'index,time,time_ns,cycle,time_,a[0]_,a[1],a[0],"x,y"\n'
        '0,1970-01-01T00:00:00.000000001Z,1,4,-0.0,1,2,true,"é ""q"""\n'
        '1,1970-01-01T00:00:01.000000000Z,1000000000,6,-inf,,,,""\n'
    )
    assert encoded("jsonl", batch).decode().splitlines()[1] == (
        '{"index":1,"time":"1970-01-01T00:00:01.000000000Z","time_ns":1000000000,"cycle":6,'
        '"time_":"-Infinity","a[0]_":null,"a[1]":null,"a[0]":null,"x,y":""}'
    )


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1"])
def test_formulas_stay_text_unless_raw(text):
    def last_column(**settings):
        data = encoded("csv", single("STRING", [text], name=text), **settings).decode()
        return [row[-1] for row in csv.reader(io.StringIO(data, newline=""))]

    assert last_column() == ["'" + text] * 2
    assert last_column(raw=True) == [text] * 2


def test_for_excel_with_a_decimal_comma():
    batch = Batch.of(
        Schema({"a.b": "REAL", "t": "STRING"}), {"a.b": [-1.5], "t": ["1.5;x"]}, time_ns=[0]
    )
    assert encoded("csv", batch, decimal_comma=True) == (
        b"\xef\xbb\xbfindex;time;time_ns;cycle;a.b;t\r\n"
        b'0;1970-01-01T00:00:00.000000000Z;0;0;-1,5;"1.5;x"\r\n'
    )


def test_text_that_is_not_unicode_does_not_stop_an_export():
    assert encoded("csv", single("STRING", ["a\udcff"])).endswith(b",a?\n")
    assert encoded("jsonl", single("STRING", ["a\udcff"])).endswith(b'"a?"}\n')


def test_parquet_streams_in_row_groups_and_keeps_units_and_period():
    schema = Schema([Variable("x", unit="mm")], 500_000, 2)
    parts = [ramp(first, first + 10, schema) for first in range(0, 2000, 10)]
    pieces = list(formats.find("parquet", row_group_bytes=40_000).stream(schema, parts))
    file = pq.ParquetFile(io.BytesIO(b"".join(pieces)))
    assert len(pieces) > file.num_row_groups == 2
    assert file.read()["index"].to_pylist() == list(range(2000))
    assert file.schema_arrow.field("x").metadata[b"unit"] == b"mm"
    metadata = file.schema_arrow.metadata
    assert (metadata[b"taktlog.period_ns"], metadata[b"taktlog.every"]) == (b"500000", b"2")


def test_a_long_file_keeps_its_order_and_its_quantised_values():
    values = np.random.default_rng(0).integers(-9, 9, 200_000) / -4
    lines = encoded("csv", ramp(0, len(values), x=values)).decode().splitlines()[1:]
    assert [line.rpartition(",")[2] for line in lines] == list(map(repr, values.tolist()))


def test_parquet_imports_back_exactly(tmp_path, cli):
    variables = [
        Variable("time", "REAL[2]", unit="s"),
        Variable("w", "WORD"),
        Variable("t", "STRING[8]"),
    ]
    columns = {"time": [[-0.0, np.nan], None], "w": [None, 9], "t": ["", None]}
    keys = {"index": [3, 9], "cycle": [6, 30], "time_ns": [10**18, 7]}
    batch = Batch.of(Schema(variables, 500_000, 2), columns, **keys)
    (tmp_path / "x.parquet").write_bytes(encoded("parquet", batch))
    cli("import", "x.parquet", "--into", "s", "--series", "raw")
    back = taktlog.open(tmp_path / "s")["raw"].read()
    assert back.schema == batch.schema
    assert repr(list(back.records())) == repr(list(batch.records()))


def test_compression_and_unknown_formats():
    assert gzip.decompress(encoded(".CSV.gz", ramp(0, 9))) == encoded("csv", ramp(0, 9))
    with pytest.raises(taktlog.InputError, match='did you mean "jsonl"'):
        formats.find("json")
    with pytest.raises(taktlog.InputError, match="cannot be compressed"):
        formats.find("parquet.gz")
