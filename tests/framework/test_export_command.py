import json
import os
import resource

import numpy as np
import pyarrow.parquet as pq
import pytest
import typer
from typer.testing import CliRunner

import taktlog
from taktlog import Schema, Variable
from taktlog._cli.export import export as command
from tests.exporting import MS, csv_rows, indexes, ramp, stored

SEVERAL = Schema({"m.x": "LREAL", "m.y": "LREAL", "z": "LREAL"}, MS)


@pytest.fixture
def export(tmp_path, monkeypatch):
    """Runs the command in this process on the store "s", and gives its standard error."""
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(command)

    def run(line):
        result = CliRunner().invoke(app, ["s", *line.split()], catch_exceptions=False)
        assert (result.exit_code, result.stdout) == (0, "")
        return result.stderr

    return run


def test_a_range_includes_its_start_and_not_its_end(export):
    stored("s", ramp(0, 100))
    export("--series raw -o o.csv --from 1970-01-01T00:00:00.010Z --to 20000000")
    assert indexes(csv_rows("o.csv")) == list(range(10, 20))
    assert "the series goes from 1970" in export("-o o.parquet --from 2030-01-01")
    assert pq.read_table("o.parquet").shape == (0, 5)


@pytest.mark.parametrize(
    "words", ["z m.*", "z --variables m.x --variables m.y", "z,m.*", "time z m.*"]
)
def test_ways_to_name_variables(export, words):
    stored("s", ramp(0, 3, SEVERAL))
    export(f"--variables {words} -o o.csv")
    assert list(csv_rows("o.csv")[0])[4:] == ["z", "m.x", "m.y"]


def test_old_records_come_under_the_changed_variables(export, tmp_path):
    old = ramp(0, 1, Schema({"a": "INT", "gone": "BOOL"}), a=[3], gone=[True])
    stored("s", old, ramp(1, 2, Schema({"a": "LREAL", "new": "STRING"}), a=[0.5], new=["n"]))
    export("-o o.jsonl")
    rows = map(json.loads, (tmp_path / "o.jsonl").read_text().splitlines())
    assert [(r["a"], r["new"], r["gone"]) for r in rows] == [(3, None, True), (0.5, "n", None)]


def test_it_says_what_is_restored_dropped_and_damaged(export):
    schema = Schema([Variable("slow", tolerance=0.1), Variable("x")], MS)
    spans = [(0, 3000), (3000, 6000), (6000, 9000), (9010, 12_000)]
    series = stored("s", *(ramp(a, b, schema, slow=np.sqrt(np.arange(a, b))) for a, b in spans))
    notes = export("-o o.csv")
    assert "10 records were dropped: index 9000 to 9009" in notes
    assert "SDT-LSM, to within their tolerance: slow\n" in notes
    [file] = series.folder.glob("*.seg")
    data = bytearray(file.read_bytes())
    data[len(data) * 3 // 8] ^= 1
    file.write_bytes(data)
    notes = export("-o o.csv")
    assert "records 3000 to 5999 are gone" in notes
    assert " 10 records were dropped" in notes
    assert len(csv_rows("o.csv")) == 8990


def test_a_drop_at_the_end_is_told_and_a_step_of_the_clock_is_none(export):
    again = ramp(10, 20)
    again.time_ns[:] -= 10 * MS
    stored("s", ramp(0, 10), again)
    assert export("-o o.csv --to 5000000") == "o.csv: 10 records\n"
    with taktlog.SeriesWriter("s", "raw") as writer:
        writer.skip_to(23)
    assert "3 records were dropped" in export("-o o.csv")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-o o.xlsx", "the formats are: csv, jsonl, parquet"),
        ("-o o", "add .csv"),
        ("-o missing/o.csv", "missing/o.csv: cannot write it"),
        ("-o o.csv --variables m.z", 'no variable matches "m.z"'),
        ("-o o.csv --series row", 'did you mean "raw"'),
        ("-o o.csv --from noon", '--from: "noon" is not a time'),
        ("-o o.csv --from 9 --to 1", "swap them"),
        ("-o o.csv z", "put --variables before it"),
        ("-o o.jsonl --decimal-comma", "is for .csv"),
    ],
)
def test_mistakes_are_named_and_leave_no_file(export, line, message):
    stored("s", ramp(0, 3, SEVERAL))
    with pytest.raises(taktlog.InputError, match=message):
        export(line)
    assert os.listdir() == ["s"]


def test_a_failed_export_leaves_the_old_file(cli, tmp_path):
    stored(tmp_path / "s", ramp(0, 5000))
    (tmp_path / "o.csv").write_text("old")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    done = cli("export", "s", "-o", "o.csv", status=1, preexec_fn=small_disk)
    assert done.stderr == "error: o.csv: the export failed (File too large)\n"
    assert sorted(os.listdir(tmp_path)) == ["o.csv", "s"]
    assert (tmp_path / "o.csv").read_text() == "old"


PLUGIN = """
import taktlog
from taktlog import formats

class Counts(formats.Format, formats.Encoder):
    def encoder(self, schema):
        return self
    def encode(self, batch):
        return b"%d records" % len(batch)

@taktlog.hookimpl
def taktlog_formats():
    return {"counts": Counts}
"""


def test_an_unknown_extension_loads_the_plugin_of_its_name(cli, tmp_path):
    stored(tmp_path / "s", ramp(0, 5))
    (tmp_path / "counting.py").write_text(PLUGIN)
    (info := tmp_path / "counting-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: counting\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[taktlog]\ncounts = counting\n")
    cli("export", "s", "-o", "o.counts", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (tmp_path / "o.counts").read_text() == "5 records"
