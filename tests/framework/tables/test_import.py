import csv
import datetime
import signal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import taktlog
from taktlog._cli.importing import import_files
from taktlog._tables.importer import Import

GOOD = "time,a\n0,1.5\n1,2.5\n"


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_failed_import_leaves_the_store_as_it_was(load, tmp_path):
    load(GOOD)
    before = snapshot(tmp_path / "store")
    for series in ("s", "new"):
        with pytest.raises(taktlog.InputError, match=r"file3\.csv:4"):
            load(GOOD, GOOD, GOOD + "2,3,4\n", series=series)
    assert snapshot(tmp_path / "store") == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_so_does_an_interrupted_one(load, tmp_path, monkeypatch, number):
    load(GOOD)
    before = snapshot(tmp_path / "store")
    monkeypatch.setattr("taktlog._tables.keys.Placer.report", lambda _: signal.raise_signal(number))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(taktlog.TaktlogError, match="nothing was imported"):
            import_files([tmp_path / "file1.csv"], tmp_path / "store", "s")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert snapshot(tmp_path / "store") == before


def test_the_command_says_what_it_found(cli, tmp_path):
    (tmp_path / "a.csv").write_bytes("Presse\n\nZeit;Öl\n0;1,5\n1;2,5\n".encode("cp1252"))
    done = cli("import", "a.csv", "--into", "store", "--series", "s", "--time-unit", "ms")
    assert done.stdout == 'imported 2 records into series "s" of store\n'
    for said in (
        "Windows-1252",
        "semicolons",
        "line 3",
        "decimal comma",
        '"Zeit", in ms',
        "--start",
    ):
        assert said in done.stderr


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("period", "fast"),
        ("period", "0s"),
        ("start", "noon"),
        ("tolerance", ["b=1"]),
        ("tolerance", ["-1"]),
        ("time", ["when"]),
        ("time_unit", "moons"),
        ("zone", "../Mars"),
        ("encoding", "hex"),
        ("separator", "ab"),
        ("lines", "3-4"),
        ("tag", "a"),
    ],
)
def test_a_bad_option_is_named(tmp_path, option, value):
    (tmp_path / "a.csv").write_text(GOOD)
    with pytest.raises(taktlog.InputError, match=f"--{option.replace('_', '-')}"):
        import_files([tmp_path / "a.csv"], tmp_path / "store", "s", **{option: value})
    assert not (tmp_path / "store").exists()


def test_a_missing_file_is_named_with_a_remedy(tmp_path):
    with pytest.raises(taktlog.InputError, match=r"lost\.csv: .*check the path"):
        import_files([tmp_path / "lost.csv"], tmp_path / "store", "s")


def test_tolerances_bound_the_error_of_the_variables_they_name(load):
    wave = np.sin(np.arange(3000) / 100)
    text = "a,b,n\n" + "".join(f"{x!r},{x!r},{n}\n" for n, x in enumerate(wave.tolist()))
    batch = load(text, tolerances={"*": 0.01, "b": 0.1}).batch
    errors = [np.abs(batch[name] - wave).max() for name in "ab"]
    assert 0 < errors[0] <= 0.01 < errors[1] <= 0.1
    assert batch["n"].tolist() == list(range(3000))


def test_later_files_keep_the_variables_numbers(load):
    found = load("a,b,c\n1,0.5,9007199254740993\n", "a,b,c\n0.5,4294967296,\n")
    assert found.columns == {"a": [1, 0.5], "b": [0.5, 2**32], "c": [2**53 + 1, None]}
    assert "gives text" in load("c\n0.5\n").warnings


def test_blocks_are_full_whatever_the_chunks(load, tmp_path):
    load("a\n" + "1\n" * 70_000)
    assert [len(batch) for batch in taktlog.open(tmp_path / "store")["s"].batches()] == [
        65_536,
        4464,
    ]


def test_parquet_of_another_program(load, tmp_path):
    moments = [datetime.datetime(2026, 3, 14, 15, 4, s, tzinfo=datetime.UTC) for s in (5, 6)]
    columns = {
        "at": moments,
        "x": pa.array([0.5, None], pa.float32()),
        "n": pa.array([None, 2**64 - 1], pa.uint64()),
        "state": pa.array(["7", "8"]).dictionary_encode(),
    }
    pq.write_table(pa.table(columns), tmp_path / "other")
    found = load((tmp_path / "other").read_bytes())
    assert found.columns == {"x": [0.5, None], "n": [None, 2**64 - 1], "state": ["7", "8"]}
    assert found.types == {"x": "REAL", "n": "ULINT", "state": "STRING"}
    assert found.times[0] == taktlog.parse_time("2026-03-14T15:04:05")


ORIGINAL = {
    "time": ("LREAL", [-0.0, None, 5e-324]),
    "time_": ("LREAL", [np.nan, -np.inf, 1e22]),
    "+load; [1]": ("REAL", [0.5, 1.0, None]),
    "big": ("ULINT", [2**64 - 1, 0, None]),
    "on": ("BOOL", [True, None, False]),
    "note:INT": ("STRING[20]", ["=1+1", "", ' two\r\n"lines"\r ']),
    "part": ("STRING", ["007", None, "1,5"]),
    "axes": ("INT[2]", [[1, -2], None, [3, 4]]),
    "r[0]": ("DINT", [1, None, 3]),
    "r[1]": ("DINT", [None, 2, 3]),
}


@pytest.mark.parametrize("form", [".csv", ".csv --decimal-comma", ".jsonl", ".parquet"])
def test_exports_import_back(cli, tmp_path, form):
    suffix, *flags = form.split()
    schema = taktlog.Schema({name: type_ for name, (type_, _) in ORIGINAL.items()}, 500_000, 10)
    columns = {name: values for name, (_, values) in ORIGINAL.items()}
    keys = {"index": [5, 6, 9], "time_ns": [2**60 + 1, 7, 2**60 + 2], "cycle": [0, 10, 45]}
    original = taktlog.Batch.of(schema, columns, **keys)
    with taktlog.SeriesWriter(tmp_path / "from", "s") as writer:
        writer.append(original)
    cli("export", "from", "--series", "s", "-o", f"out{suffix}", *flags)
    job = Import(store=tmp_path / "to", series="s")
    job.run([tmp_path / f"out{suffix}"])
    series = taktlog.open(tmp_path / "to")["s"]
    assert repr(list(series.read().records())) == repr(list(original.records()))
    assert series.schema().names == schema.names
    assert series.schema() == schema or suffix != ".parquet"
    assert (series.info()["dropped_records"], series.info()["missed_cycles"]) == (2, 5)
    job.run([tmp_path / f"out{suffix}"])
    assert series.read().index.tolist() == [5, 6, 9, 10, 11, 14]


def test_an_export_whose_index_falls_is_refused(load):
    with pytest.raises(taktlog.InputError, match="index does not rise at record 2"):
        load("index,time,time_ns,cycle,a\n4,,1,4,1\n3,,2,3,1\n")


@pytest.mark.parametrize(
    ("name", "records", "span_ms", "variable", "last"),
    [
        ("sysmac_controller_trace", 600, 1198, "Index", 1760),
        ("sysmac_drive_trace", 1024, 1023, "Istruzione di coppia (16 bit):4", -46.75),
        ("twincat_scope", 1000, 999, "var_INT8", -25),
        ("twincat_scope_decimal_comma", 4997, 1002, "func_OS", 999),
    ],
)
def test_real_exports(load, data, name, records, span_ms, variable, last):
    found = load((data / "vendor_exports" / f"{name}.csv").read_bytes())
    assert (len(found.batch), found.times[-1] - found.times[0]) == (records, span_ms * 10**6)
    assert found.columns[variable][-1] == last


@pytest.mark.parametrize("name", ["sinumerik_edge/signals.csv", "umich_mill/experiment_05.csv"])
def test_real_recordings_agree_with_the_standard_library(load, data, name):
    found = load((data / name).read_bytes(), period_ns=2_000_000)
    with (data / name).open(newline="") as file:
        for title, *cells in zip(*csv.reader(file), strict=True):
            parse = {"LREAL": float, "DINT": int, "STRING": str}[found.types[title]]
            assert repr(found.columns[title]) == repr(list(map(parse, cells)))
