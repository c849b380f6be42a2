"""Size on disk beside pcodec and Parquet; wear of the card; SDT-LSM."""

import io
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.parquet
from pcodec import ChunkConfig, standalone

import taktlog
from integration.benchmarks import datasets
from integration.benchmarks.harness import report
from taktlog._store import trials
from taktlog_emulators.sdcard import Card
from tests.support import TAKTLOG


def parquet_bytes(table: pa.Table) -> int:
    pyarrow.parquet.write_table(table, file := io.BytesIO(), compression="zstd")
    return file.tell()


def pcodec_bytes(table: pa.Table) -> int:
    """The columns' bytes alone: no names, no checksums, and nothing for nulls or for text."""
    numbers = [column.drop_null() for column in table.columns if column.type != pa.string()]
    return sum(len(standalone.simple_compress(c.to_numpy(), ChunkConfig())) for c in numbers)


def sizes(work: Path) -> None:
    shares = []
    for name, files in datasets.real_sets().items():
        table, store = datasets.read_table(files), work / name
        timing = [] if "time" in table.column_names else ["--period", "2ms"]
        command = [*TAKTLOG, "import", *files, "--into", store, "--series", "s", *timing]
        subprocess.run(command, check=True, capture_output=True)
        raw, ours = 8 * table.num_rows * table.num_columns, datasets.folder_bytes(store)
        parquet, pcodec = parquet_bytes(table), pcodec_bytes(table)
        shares.append(ours / parquet)
        report(
            f"size, {name}",
            f"{taktlog.format_size(ours)}, {raw / ours:.1f}x smaller than 8 bytes a value "
            f"(pcodec {raw / pcodec:.1f}x, Parquet-zstd {raw / parquet:.1f}x)",
            "smaller than both",
            ours < min(parquet, pcodec),
        )
    if shares:
        mean = statistics.geometric_mean(shares)
        report("size over Parquet's, geometric mean", f"{mean:.2f}", "at most 0.5", mean <= 0.5)
    batch = datasets.noisy(0, 32_000)
    with taktlog.SeriesWriter(work / "noisy", "s") as writer:
        writer.append(batch)
    table = batch.to_arrow().drop_columns(["index", "time", "cycle"])
    each = [
        n / len(batch) / 128 for n in (writer.size_bytes, pcodec_bytes(table), parquet_bytes(table))
    ]
    report(
        "size, 128 noisy signals",
        "{:.2f} bytes a value (pcodec {:.2f}, Parquet {:.2f})".format(*each),
    )


def wear(work: Path) -> None:
    noisy = [datasets.noisy(second * 1000, 1000, period_ns=10**6) for second in range(60)]
    for name, batches in {"noisy": noisy, "real": datasets.real_128(60)}.items():
        if batches:
            card = Card()
            with taktlog.SeriesWriter(card.storage(work / f"card-{name}"), "s") as writer:
                for batch in batches:
                    writer.append(batch)
            ratio = card.written_bytes / writer.size_bytes
            work_done = f"pages written over bytes kept, 128 {name} LREAL at 1 ms"
            report(work_done, f"{ratio:.2f}", "at most 2.5", ratio <= 2.5)


def swinging_door(work: Path) -> None:
    for name in datasets.real_sets().keys() & {"SINUMERIK traces"}:
        series = taktlog.open(work / name)["s"]
        trials.run(series, tried := trials.plan(series, ["*"], []), lambda count: None)
        shares = [trial.fit_error / trial.line_error for trial in tried if trial.line_error]
        report(
            f"SDT-LSM's AE over straight lines', {len(shares)} trials on {name}",
            f"median {statistics.median(shares):.2f}, worst {max(shares):.2f}",
            "below 1",
            max(shares) < 1,
        )
    batches = [datasets.noisy(second * 1000, 1000, period_ns=10**6) for second in range(10)]
    schema = batches[0].schema.with_tolerances({"*": 0.2})
    with taktlog.SeriesWriter(work / "sdt", "s") as writer:
        started = time.process_time()
        for batch in batches:
            writer.append(attrs.evolve(batch, schema=schema))
        load = (time.process_time() - started) / len(batches)
    restored = taktlog.open(work / "sdt")["s"].read(end_index=1000)
    assert np.abs(restored["v0"] - batches[0]["v0"]).max() <= 0.2
    report("SDT-LSM of 128 variables at 1 ms", f"{load:.0%} of a core", "keeps up", load < 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for part in (sizes, wear, swinging_door):
            part(Path(folder))
