"""`taktlog export` to CSV, decoding included, beside pyarrow's CSV writer on a ready table."""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import pyarrow.csv

import taktlog
from integration.benchmarks import datasets
from integration.benchmarks.harness import medians, report
from taktlog._cli.export import export

ROUNDS = 15


def seconds(work, file: Path) -> float:
    file.unlink(missing_ok=True)  # or each would pay for freeing the other's file
    started = time.perf_counter()
    with contextlib.redirect_stderr(io.StringIO()):
        work()
    return time.perf_counter() - started


def compare(title: str, batches: list[taktlog.Batch]) -> None:
    with tempfile.TemporaryDirectory(dir="/var/tmp") as work:
        store, file = Path(work, "store"), Path(work, "out.csv")
        with taktlog.SeriesWriter(store, "raw") as writer:
            for batch in batches:
                writer.append(batch)
        # pyarrow is spared the column `time`, which it spells slowly.
        table = taktlog.Batch.concat(batches).to_arrow().drop_columns("time")
        taken = medians(
            ROUNDS,
            ours=lambda: seconds(lambda: export(store, file), file),
            pyarrow=lambda: seconds(lambda: pyarrow.csv.write_csv(table, file), file),
        )
    rate = {name: table.num_rows * table.num_columns / 1e6 / each for name, each in taken.items()}
    share = rate["ours"] / rate["pyarrow"]
    measured = f"{rate['ours']:.1f} million values/s (pyarrow {rate['pyarrow']:.1f}): {share:.2f}x"
    report(f"CSV export, {title}", measured, "at least 0.8x", share >= 0.8)


if __name__ == "__main__":
    compare("128 LREAL of noise", [datasets.noisy(8000 * n, 8000) for n in range(4)])
    for name, files in datasets.real_sets().items():
        compare(name, [datasets.as_batch(datasets.read_table(files))])
