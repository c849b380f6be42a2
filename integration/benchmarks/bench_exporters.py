"""Recording beside three exporters of which one hangs, and the sizes of a day and of a capture.

The sizes are set beside Table 1 of Omron's paper on its controller's time-series database.
"""

import json
import os
import tempfile
from pathlib import Path

import trio

import taktlog
from integration.benchmarks import datasets
from integration.benchmarks.bench_recording import SIGNALS
from integration.benchmarks.harness import report
from taktlog.testing import feed_of

SECONDS = int(os.environ.get("BENCH_SECONDS", "20"))
PROBE = Path(__file__).parent.parent / "probe.py"
# The paper counts the bare values, in powers of 1024.
PAPER_DAY = '"82 GB", which is 88.5 GB'
PAPER_CAPTURE = '"59 MB", which is 61.4 MB'


def beside_a_hung_exporter(folder: Path) -> None:
    (folder / "signals.py").write_text(SIGNALS)
    status = taktlog.Deployment(
        plugins=["sd", "csv", "parquet", "./signals.py", PROBE],
        cycle={"period": "125us"},
        sources=[{"type": "noise"}],
        series=[{"name": "raw", "storage": {"type": "sd", "path": "store"}}],
        exporters=[
            {"type": "csv", "path": "out"},
            {"type": "parquet", "path": "out"},
            {"type": "stuck", "catch_up": "1s"},
        ],
        folder=folder,
    ).run(f"{SECONDS}s")
    series, cycle = status["series"]["raw"], status["cycle"]
    missed = cycle["missed"] / (cycle["cycles"] + cycle["missed"])
    lags = ", ".join(f"{part['type']} {part['lag']:,}" for part in status["exporters"].values())
    report(
        f"128 LREAL at 125 µs for {SECONDS} s beside csv, parquet and a hung exporter",
        f"{series['records']:,} records, {series['dropped']} dropped, {missed:.2%} of periods "
        f"missed; lag at the end: {lags}",
        "0 dropped",
        series["dropped"] == 0,
    )


def sizes(title: str, batches: list[taktlog.Batch], folder: Path) -> None:
    """`batches` are a minute, in flushes of a second. The capture is the whole of it."""
    with taktlog.SeriesWriter(folder / "store", "raw") as writer:
        for batch in batches:
            writer.append(batch)
    middle = taktlog.Batch.of(
        taktlog.Schema({"fault": "BOOL"}), {"fault": [True]}, time_ns=batches[30].time_ns[:1]
    )
    with taktlog.SeriesWriter(folder / "store", "alarms") as writer:
        writer.append(middle)
    capture = taktlog.Plugins(["capture"], folder).build(
        taktlog.Exporter, {"type": "capture", "trigger": "fault", "path": "captures"}
    )
    day_bytes = 24 * 60 * datasets.folder_bytes(folder / "store" / "raw")
    trio.run(taktlog.deliver, capture, feed_of(taktlog.open(folder / "store")["raw"]))
    [kept] = (folder / "captures").iterdir()
    records = json.loads((kept / "capture.json").read_text())["records"]
    report(
        f"128 LREAL at 1 ms, {title}",
        f"{taktlog.format_size(day_bytes)} a day, scaled from a minute (paper: {PAPER_DAY}); "
        f"{taktlog.format_size(datasets.folder_bytes(kept))} for a capture of {records:,} records "
        f"(paper: {PAPER_CAPTURE})",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/var/tmp") as work:
        beside_a_hung_exporter(Path(work))
        if real := datasets.real_128(60):
            sizes("real signals", real, Path(work, "real"))
        noise = [datasets.noisy(1000 * n, 1000, period_ns=1_000_000) for n in range(60)]
        sizes("noise in every bit", noise, Path(work, "noise"))
