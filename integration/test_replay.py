"""A real trace goes through a real-time cycle, the queue and the store, and comes out intact."""

import csv
import struct

import pytest

import taktlog

DEPLOYMENT = """
plugins = ["replay", "sd", "csv"]

[cycle]
type = "realtime"
period = "500us"

[[source]]
name = "mill"
type = "replay"
file = "trace.csv"
loop = false

[[series]]
name = "raw"
variables = ["mill.*"]
queue = { type = "shm", holds = "10s" }
storage = { type = "sd", path = "store" }

[[exporter]]
type = "csv"
series = "raw"
path = "out"
"""


def read_bits(path, first_column=0):
    with path.open(newline="") as file:
        names, *rows = (row[first_column:] for row in csv.reader(file))
    return names, [[cell and struct.pack("d", float(cell)) for cell in row] for row in rows]


@pytest.mark.parametrize(
    "level",
    ["002", "050"] + [pytest.param(f"0{n}0", marks=pytest.mark.soak) for n in (1, 2, 3, 4, 6, 7)],
)
def test_a_real_trace_comes_out_bit_for_bit(cli, data, tmp_path, level):
    trace = data / "sinumerik_trace" / f"level_{level}.csv"
    (tmp_path / "trace.csv").write_bytes(trace.read_bytes())
    (tmp_path / "mill.toml").write_text(DEPLOYMENT)
    cli("run", "mill.toml")
    cli("export", "store", "--series", "raw", "-o", "raw.csv")
    names, rows = read_bits(trace)
    assert read_bits(tmp_path / "raw.csv", 4) == ([f"mill.{name}" for name in names], rows)
    delivered = [read_bits(path, 4)[1] for path in sorted((tmp_path / "out").glob("*.csv"))]
    assert [row for part in delivered for row in part] == rows


def test_a_loop_repeats_the_file_with_its_texts_whole(cli, tmp_path):
    note = "ä" * 200
    (tmp_path / "trace.csv").write_text(f"n;note\n1,250;{note}\n2,500;\n3,750;x\n")
    deployment = DEPLOYMENT.replace("realtime", "simulated")
    settings = 'loop = true\noptions = { decimal = "," }'
    (tmp_path / "mill.toml").write_text(deployment.replace("loop = false", settings))
    cli("run", "mill.toml", "--for", "15ms")
    batch = taktlog.open(tmp_path / "store")["raw"].read()
    assert batch["mill.n"].tolist() == [1.25, 2.5, 3.75] * 10
    assert batch["mill.note"].tolist() == [note, None, "x"] * 10


def test_a_bad_file_is_refused_before_anything_starts(cli, tmp_path):
    (tmp_path / "trace.csv").write_text("a,b\n" + "1,2\n" * 50_000 + "1,2,3\n")
    (tmp_path / "mill.toml").write_text(DEPLOYMENT)
    message = cli("run", "mill.toml", status=2).stderr
    assert "mill.toml:11" in message
    assert "trace.csv:50002: 3 cells" in message
    assert not (tmp_path / "store").exists()
