"""Durable ingest beside MCAP, DuckDB, Parquet and SQLite; narrow reads; full scans."""

import itertools
import os
import shutil
import sqlite3
import tempfile
import time
from pathlib import Path

import duckdb
import mcap.writer
import numpy as np
import pyarrow as pa
import pyarrow.parquet

import taktlog
from integration.benchmarks import datasets
from integration.benchmarks.harness import medians, report

SECONDS = 30  # of 128 LREAL at 8 kHz, in batches of 1 s


def as_table(batch):
    return pa.table({"time_ns": batch.time_ns, **{name: batch[name] for name in batch.values}})


def synced(file):
    file.flush()
    os.fsync(file.fileno())


# Each gets its batches in the form that suits it best, and syncs after each.
def into_taktlog(folder, batches):
    with taktlog.SeriesWriter(folder, "s") as writer:
        for batch in batches:
            writer.append(batch)


def into_parquet(folder, tables):
    for number, table in enumerate(tables):
        with open(folder / f"{number}.parquet", "wb") as file:
            pyarrow.parquet.write_table(table, file, compression="zstd")
            synced(file)


def into_duckdb(folder, tables):
    with duckdb.connect(folder / "db") as database:
        for number, table in enumerate(tables):
            rows = database.from_arrow(table)
            rows.insert_into("s") if number else rows.create("s")


def into_sqlite(folder, batches):
    database = sqlite3.connect(folder / "db")
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
        "CREATE TABLE s (time_ns INTEGER PRIMARY KEY, record BLOB)"
    )
    for records in batches:
        with database:
            database.executemany("INSERT INTO s VALUES (?, ?)", records)
    database.close()


def into_mcap(folder, batches):
    with open(folder / "s.mcap", "wb") as file:
        writer = mcap.writer.Writer(file)
        writer.start()
        channel = writer.register_channel("s", "raw", 0)
        for records in batches:
            for time_ns, record in records:
                writer.add_message(channel, time_ns, record, time_ns)
            synced(file)
        writer.finish()


def ingest(work: Path, name: str, batches) -> None:
    tables = list(map(as_table, batches))
    records = [
        list(zip(b.time_ns.tolist(), map(bytes, np.stack(list(b.values.values()), 1)), strict=True))
        for b in batches
    ]

    def rate(write, data):
        def measure():
            (folder := work / "ingest").mkdir()
            started = time.process_time()
            write(folder, data)
            spent = time.process_time() - started
            shutil.rmtree(folder)
            return 128 * sum(map(len, batches)) / spent / 1e6

        return measure

    rates = medians(
        3,
        taktlog=rate(into_taktlog, batches),
        MCAP=rate(into_mcap, records),
        DuckDB=rate(into_duckdb, tables),
        Parquet=rate(into_parquet, tables),
        SQLite=rate(into_sqlite, records),
    )
    ours = rates.pop("taktlog")
    peers = ", ".join(f"{peer} {value:.1f}" for peer, value in rates.items())
    factor = ours / max(rates.values())
    measured = f"{ours:.1f} million values a CPU second ({peers}): {factor:.1f}x the best"
    report(f"durable ingest, {name}", measured, "3x the best", factor >= 3)


def timed(function):
    def measure():
        started = time.perf_counter()
        function()
        return time.perf_counter() - started

    return measure


def narrow_reads(work: Path) -> None:
    """Each read opens the store anew, so it profits from no cache of taktlog's."""
    template, moments = datasets.noisy(0, 8000, variables=2), {}
    for name, seconds in {"small": 1250, "large": 12_500}.items():
        with taktlog.SeriesWriter(work / name, "s") as writer:
            for second in range(seconds):
                keys = {"index": second * 8000, "time_ns": template.time_ns + second * 10**9}
                writer.append(taktlog.Batch.of(template.schema, template.values, **keys))
        offsets = np.random.default_rng(0).integers(0, (seconds - 2) * 10**9, 99)
        moments[name] = itertools.cycle((template.time_ns[0] + offsets).tolist())

    def read(name):
        start_ns = next(moments[name])
        batch = taktlog.open(work / name)["s"].read(
            ["v1"], start_ns=start_ns, end_ns=start_ns + 10**9
        )
        assert abs(len(batch) - 8000) <= 1

    spent = medians(99, small=timed(lambda: read("small")), large=timed(lambda: read("large")))
    report(
        "one variable over 1 s",
        f"{spent['small'] * 1e3:.2f} ms out of 10 million records, "
        f"{spent['large'] * 1e3:.2f} ms out of 100 million",
        "under 10 ms, and no slower (within 10 %)",
        spent["small"] < 0.01 and spent["large"] <= 1.1 * spent["small"],
    )
    shutil.rmtree(work / "large")


def scan(work: Path, name: str, batches) -> None:
    into_taktlog(work / name, batches)
    table = pa.concat_tables(map(as_table, batches))
    pyarrow.parquet.write_table(table, work / "scan.parquet", compression="zstd")
    spent = medians(
        7,
        alone=timed(lambda: pyarrow.parquet.read_table(work / "scan.parquet", use_threads=False)),
        ours=timed(lambda: taktlog.open(work / name)["s"].read()),
        parquet=timed(lambda: pyarrow.parquet.read_table(work / "scan.parquet")),
    )
    millions = table.num_rows * (table.num_columns - 1) / 1e6
    alone, ours, theirs = (millions / seconds for seconds in spent.values())
    measured = (
        f"{ours:.0f} million values a second "
        f"(pyarrow from Parquet: {theirs:.0f} on all cores, {alone:.0f} in one thread)"
    )
    report(f"full scan, {name}", measured, "as fast", ours >= theirs)


if __name__ == "__main__":
    real = datasets.real_128(8 * SECONDS)
    sets = {
        "128 noisy signals": [datasets.noisy(second * 8000, 8000) for second in range(SECONDS)],
        "128 real signals": [
            taktlog.Batch.concat(real[at : at + 8]) for at in range(0, len(real), 8)
        ],
    }
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        for name, batches in sets.items():
            if batches:
                ingest(Path(folder), name, batches)
                scan(Path(folder), name, batches)
        for name, files in datasets.real_sets().items():
            scan(Path(folder), name, [datasets.as_batch(datasets.read_table(files))])
        narrow_reads(Path(folder))
