"""Exporters in running deployments."""

import json
import random
import sqlite3
from contextlib import closing
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest
import trio

import taktlog
from integration.collecting import Process
from taktlog.testing import check_exporter, feed_of, wait_until
from tests.exporting import csv_rows, indexes, ramp, stored
from tests.support import require

pytest_plugins = ["taktlog.testing.fixtures"]

PROBE = Path(__file__).with_name("probe.py")


def deployment(plugins, storage, *exporters):
    tables = "".join(f"[[exporter]]\n{table}\n" for table in exporters)
    return f"""
        plugins = {json.dumps(plugins)}
        cycle = {{ period = "10ms", program = "{PROBE}:count" }}
        [[series]]
        name = "raw"
        storage = {{ type = "{storage}", path = "store", flush_interval = "50ms" }}
        {tables}"""


def parquet_rows(folder):
    return [
        row for file in sorted(folder.glob("*.parquet")) for row in pq.read_table(file).to_pylist()
    ]


@pytest.mark.parametrize("kills", [1, pytest.param(25, marks=pytest.mark.soak)])
async def test_files_hold_each_record_once_after_kills(cli, tmp_path, kills):
    tables = [f'type = "{t}"\npath = "out"\nrotate_every = "300ms"' for t in ("csv", "parquet")]
    (tmp_path / "d.toml").write_text(deployment(["sd", "csv", "parquet"], "sd", *tables))
    chance, out = random.Random(7), tmp_path / "out"
    for _ in range(kills):
        enough = len(list(out.glob("*.parquet"))) + 2
        with Process(tmp_path / "run.log", "run", tmp_path / "d.toml") as run:
            await wait_until(lambda n=enough: len(list(out.glob("*.parquet"))) >= n, 120)
            await trio.sleep(chance.random() * 0.3)  # picks the moment; nothing waits for it
            main = psutil.Process(run.popen.pid)
            main.suspend()  # so that it restarts no worker, and none sees it go
            for child in main.children():
                if "exporter" in child.cmdline():
                    child.kill()
        await run.wait_for_children()
    cli("run", "d.toml", "--for", "100ms")
    records = taktlog.open(tmp_path / "store")["raw"].read()
    for rows in (csv_rows(*sorted(out.glob("*.csv"))), parquet_rows(out)):
        assert indexes(rows) == records.index.tolist()
        assert [int(row["n"]) for row in rows] == records["n"].tolist()
    assert not list(out.glob(".*"))


async def test_a_capture_from_ram_goes_on_beside_a_hung_exporter(deploy, tmp_path):
    capture = (
        'type = "capture"\ntrigger = "n == 30"\nbefore = "100ms"\nafter = "100ms"\npath = "faults"'
        '\nexporter = { type = "csv", path = "out" }'
    )
    hung = 'type = "stuck"\ncatch_up = "100ms"'
    run = await deploy(deployment(["ram", "capture", "csv", str(PROBE)], "ram", capture, hung))
    await wait_until(lambda: list(tmp_path.glob("faults/*/passed-on")))
    await wait_until(lambda: run.status()["exporters"]["stuck:raw"]["lag"])
    run.stop()
    await run.wait()
    assert run.status()["series"]["raw"]["dropped"] == 0
    [folder] = (tmp_path / "faults").iterdir()
    kept = taktlog.open(folder)["raw"].read()
    assert 30 in kept["n"]
    assert abs(kept.time_ns - kept.time_ns[kept["n"] == 30]).max() <= 10**8
    assert indexes(csv_rows(*(tmp_path / "out").iterdir())) == kept.index.tolist()


async def test_an_emulator_that_cannot_start_fails_the_test(emulator):
    with pytest.raises(AssertionError, match='no command "nothing"'):
        await emulator("nothing")


@pytest.fixture
def sqlite(tmp_path):
    require("sqlite" in taktlog.Plugins.installed(), "integration/taktlog-sqlite")
    plugins = taktlog.Plugins(["sqlite"], tmp_path)
    return plugins.build(taktlog.Exporter, {"type": "sqlite", "path": "machine.db"})


def table(sqlite):
    with closing(sqlite3.connect(sqlite.path)) as database:
        database.row_factory = sqlite3.Row
        return [dict(row) for row in database.execute("SELECT * FROM records")]


async def test_the_sqlite_distribution_conforms(sqlite):
    await check_exporter(sqlite, lambda: table(sqlite), exactly_once=True)


async def test_sqlite_keeps_awkward_values_and_series_of_the_same_name(sqlite, tmp_path):
    schema = taktlog.Schema({"uuid": "LREAL", 'x"; --': "ULINT"})
    batch = ramp(0, 1, schema, **{"uuid": [float("nan")], 'x"; --': [2**63]})
    for store in ("one", "two"):
        await taktlog.deliver(sqlite, feed_of(stored(tmp_path / store, batch)))
    assert [(row["uuid_"], row['x"; --']) for row in table(sqlite)] == [("NaN", str(2**63))] * 2
