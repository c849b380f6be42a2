"""`taktlog import` against pyarrow reading the same clean CSV file, and its memory."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from integration.benchmarks.harness import medians, report
from taktlog._tables.importer import Import

PEAK = """
import re, sys
from taktlog._cli.main import main
try:
    main()
finally:
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_signals(path, rows, columns):
    """A time, and noisy sines with five decimals, as a control's trace has them."""
    random = np.random.default_rng(1)
    seconds = np.arange(rows) / 500
    signals = {
        f"x{n}": np.round(100 * np.sin(seconds * (n + 1)) + random.normal(0, 0.1, rows), 5)
        for n in range(columns)
    }
    pyarrow.csv.write_csv(pa.table({"time": seconds, **signals}), path)


def seconds_for(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(path, store, rows, columns):
    def ours():
        shutil.rmtree(store, ignore_errors=True)
        return seconds_for(lambda: Import(store=store, series="s").run([path]))

    write_signals(path, rows, columns)
    times = medians(5, ours=ours, peer=lambda: seconds_for(lambda: pyarrow.csv.read_csv(path)))
    megabytes, ratio = path.stat().st_size / 1e6, times["peer"] / times["ours"]
    report(
        f"import of {rows:,} rows of {columns} signals, stored and synced",
        f"{megabytes / times['ours']:.0f} MB/s; "
        f"pyarrow reads {megabytes / times['peer']:.0f} MB/s; ratio {ratio:.2f}",
        "at least 0.5",
        ratio >= 0.5,
    )


def peak_megabytes(path, store):
    command = [sys.executable, "-c", PEAK, "import", path, "--into", store, "--series", "peak"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return int(output.split()[-1]) * 1024 / 1e6


def memory(path, store):
    small_size, small = path.stat().st_size / 1e6, peak_megabytes(path, store)
    rows = path.read_bytes().partition(b"\n")[2]
    with path.open("ab") as file:
        file.writelines([rows] * 4)
    large = peak_megabytes(path, store)
    report(
        "peak memory of an import",
        f"{small:.0f} MB for a file of {small_size:.0f} MB, {large:.0f} MB for five times as much",
        "bounded: at most 1.25 times",
        large <= 1.25 * small,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file, into = Path(folder, "signals.csv"), Path(folder, "store")
        compare(file, into, 2_000_000, 8)
        compare(file, into, 150_000, 128)
        memory(file, into)
