"""The exporters `csv` and `parquet`."""

import itertools
import json
import shutil

import attrs
import duckdb
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
import trio

import taktlog
from taktlog import Schema, Variable
from taktlog.testing import check_exporter, feed_of, wait_until
from tests.exporting import MS, Killed, csv_rows, indexes, kill_at, ramp, stored

both = pytest.mark.parametrize("kind", ["csv", "parquet"])


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def build(kind, path, **settings):
    table = {"type": kind, "path": str(path), **settings}
    return taktlog.Plugins([kind]).build(taktlog.Exporter, table)


def read(file):
    return csv_rows(file) if file.suffix == ".csv" else pq.read_table(file).to_pylist()


def files(out):
    return sorted(out.glob("[!.]*"))


def rows(out):
    return [row for file in files(out) for row in read(file)]


@both
async def test_it_conforms(kind, out):
    await check_exporter(build(kind, out), lambda: rows(out), exactly_once=True)


@both
async def test_each_record_once_after_a_kill_at_every_step(kind, tmp_path, out, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    series = stored(tmp_path / "s", ramp(0, 15), ramp(15, 30, Schema({"y": "REAL"}, MS)))
    exporter = build(kind, out)
    for step in itertools.count():
        finished = False
        for again in (step, step % 5):  # the second kill comes while it recovers
            with monkeypatch.context() as patch:
                kill_at(again, patch)
                try:
                    await exporter.run(feed_of(series, str(step)))
                    finished |= again == step
                except Killed:
                    pass
        await exporter.run(feed_of(series, str(step)))
        assert indexes(rows(out)) == list(range(30)), step
        assert not list(out.glob(".*"))
        shutil.rmtree(out)
        if finished:
            break
    assert step > 20


@both
async def test_rotation_by_time_and_when_the_variables_change(kind, tmp_path, out):
    series = stored(tmp_path / "s", ramp(50, 320), ramp(320, 330, Schema({"y": "REAL"}, MS)))
    await build(kind, out, rotate_every="100ms").run(feed_of(series))
    assert [len(read(file)) for file in files(out)] == [50, 100, 100, 20, 10]
    assert files(out)[1].name.startswith("raw_000000000100_19700101T000000Z_")
    assert list(rows(out)[-1])[4:] == ["y"]


@both
async def test_rotation_by_size(kind, tmp_path, out):
    await build(kind, out, rotate_size="40kB").run(feed_of(stored(tmp_path / "s", ramp(0, 9000))))
    sizes = [file.stat().st_size for file in files(out)]
    assert len(sizes) > 1
    assert all(40_000 <= size < 56_000 for size in sizes[:-1])
    assert indexes(rows(out)) == list(range(9000))


@both
async def test_another_uuid_or_a_lost_cursor_overwrites_nothing(kind, tmp_path, out):
    await build(kind, out).run(feed_of(stored(tmp_path / "one", ramp(0, 10))))
    await build(kind, out).run(feed_of(other := stored(tmp_path / "two", ramp(0, 20))))
    before = {file: file.read_bytes() for file in files(out)}
    shutil.rmtree(other.folder / "cursors")
    await build(kind, out).run(feed_of(other))
    assert {file: file.read_bytes() for file in before} == before
    assert sorted(len(read(file)) for file in files(out)) == [10, 20, 20]


@both
async def test_a_series_name_stays_inside_the_folder(kind, tmp_path, out):
    await build(kind, out).run(feed_of(stored(tmp_path / "s", ramp(0, 2), name="../a b")))
    assert [file.name[:7] for file in files(out)] == ["_._a_b_"]


async def test_a_csv_file_that_is_picked_up_while_open_is_followed_by_a_new_one(tmp_path, out):
    with taktlog.SeriesWriter(tmp_path / "s", "raw") as writer:
        writer.append(ramp(0, 10))
        feed = feed_of(taktlog.open(tmp_path / "s")["raw"], live=True)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(build("csv", out).run, feed)
            await wait_until(lambda: feed.index == 10)
            taken = files(out)[0].rename(tmp_path / "taken.csv")
            writer.append(ramp(10, 20))
            feed.context.stopping.set()
    assert indexes(read(taken) + rows(out)) == list(range(20))


async def test_a_state_of_version_1_still_opens(tmp_path, out):
    series = stored(tmp_path / "s", ramp(0, 2))
    state = json.loads('{"version": 1, "name": "a.csv", "draft": "a.csv", "size_bytes": 8}')
    await feed_of(series).commit(1, state)
    out.mkdir()
    (out / "a.csv").write_text("index\n0\n1,torn")
    await build("csv", out).run(feed_of(series))
    assert indexes(rows(out)) == [0, 1]


@pytest.mark.parametrize(("compression", "suffix"), [("gzip", ".gz"), ("zstd", ".zst")])
async def test_compressed_csv_is_read_by_pandas(tmp_path, out, compression, suffix):
    series = stored(tmp_path / "s", ramp(0, 300))
    exporter = build("csv", out, compression=compression, decimal_comma=True, rotate_size="99kB")
    await exporter.run(feed_of(series))
    [file] = files(out)
    assert file.suffix == suffix
    frame = pd.read_csv(file, sep=";", decimal=",")
    assert frame["x"].tolist() == pytest.approx(series.read()["x"], rel=1e-12)


async def test_parquet_is_read_by_pandas_polars_and_duckdb(tmp_path, out):
    types = {"on": "BOOL", "big": "ULINT", "text": "STRING", "axes": "REAL[2]"}
    schema = Schema([Variable("x", unit="mm"), *itertools.starmap(Variable, types.items())], MS)
    columns = {"x": [0.1, None], "on": [True, False], "big": [2**64 - 1, 1], "text": ["ä", None]}
    batch = ramp(0, 2, schema, **columns, axes=[None, [1, 2]])
    await build("parquet", out).run(feed_of(stored(tmp_path / "s", batch)))
    assert pq.read_schema(files(out)[0]).field("x").metadata[b"unit"] == b"mm"
    assert pd.read_parquet(out)["big"].tolist() == columns["big"]
    frame = pl.read_parquet(out / "*.parquet")
    assert frame.select(list(columns)).to_dict(as_series=False) == columns
    with duckdb.connect() as database:
        query = 'SELECT x, "on", big, text, axes, time_ns FROM read_parquet(?)'
        found = database.execute(query, [f"{out}/*.parquet"]).fetchall()
    assert found == [(0.1, True, 2**64 - 1, "ä", None, 0), (None, False, 1, None, [1, 2], MS)]


@pytest.mark.parametrize("limit", [{"max_size_bytes": 64_000}, {"max_age_ns": 10**8}])
async def test_a_parquet_file_is_closed_before_retention_takes_its_records(tmp_path, out, limit):
    feed = feed_of(stored(tmp_path / "s", ramp(0, 1000)), live=True)
    plans = feed.context.outline.series
    plans["raw"] = attrs.evolve(plans["raw"], storage=taktlog.Storage(path=tmp_path, **limit))
    async with trio.open_nursery() as nursery:
        nursery.start_soon(build("parquet", out).run, feed)
        await wait_until(lambda: files(out))
        assert feed.index >= 800
        feed.context.stopping.set()
    assert indexes(rows(out)) == list(range(1000))


def test_bad_settings(tmp_path, out):
    with pytest.raises(taktlog.SettingError, match="at least"):
        build("csv", out, rotate_size="10B")
    out.write_text("")
    with pytest.raises(taktlog.SettingError, match="is a file"):
        build("csv", out / "below").check(None)
