"""`taktlog import` against pyarrow reading the same clean CSV file, and its memory."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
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


def sines(rows, columns, amplitude, noise):
    random, seconds = np.random.default_rng(1), np.arange(rows) / 500
    return {
        f"x{n}": amplitude * np.sin(seconds * (n + 1)) + random.normal(0, noise, rows)
        for n in range(columns)
    }


def signals(rows, columns):
    """A time, and noisy sines with five decimals, as a control's trace has them."""
    waves = sines(rows, columns, 100, 0.1)
    return {"time": np.arange(rows) / 500, **{n: np.round(x, 5) for n, x in waves.items()}}


def counts(rows, columns):
    """Whole numbers only, as a drive's trace has them."""
    waves = sines(rows, columns, 20_000, 10)
    return {"time_ms": 2 * np.arange(rows), **{n: x.astype(int) for n, x in waves.items()}}


def moments(rows):
    return pa.array(np.datetime64("2026-03-14T15:04:05", "ms") + 10 * np.arange(rows))


def dated(rows, columns):
    """Signals as a logger writes them, with a local date. pyarrow leaves that as text."""
    return signals(rows, columns) | {"time": pc.strftime(moments(rows), "%d.%m.%Y %H:%M:%S")}


def states(rows, columns):
    """A date, two signals, a part's number, and quoted texts that change now and then."""
    words, numbers = pa.array(f"state number {n}" for n in range(20)), np.arange(rows)
    texts = {f"s{n}": words.take(numbers // (50 * n + 7) % 20) for n in range(columns - 3)}
    parts = pc.binary_join_element_wise("SN-", pa.array(numbers // 100).cast(pa.string()), "")
    return signals(rows, 2) | {"time": moments(rows), "part": parts, **texts}


def seconds_for(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(path, store, make, rows, columns, what):
    def ours():
        shutil.rmtree(store, ignore_errors=True)
        return seconds_for(lambda: Import(store=store, series="s").run([path]))

    pyarrow.csv.write_csv(pa.table(make(rows, columns)), path)
    times = medians(5, ours=ours, peer=lambda: seconds_for(lambda: pyarrow.csv.read_csv(path)))
    megabytes, ratio = path.stat().st_size / 1e6, times["peer"] / times["ours"]
    report(
        f"import of {rows:,} rows of {columns} {what}, stored and synced",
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
        compare(file, into, counts, 2_000_000, 12, "whole numbers")
        compare(file, into, dated, 1_500_000, 8, "signals with local dates")
        compare(file, into, states, 1_200_000, 7, "variables, 5 of them text")
        compare(file, into, signals, 2_000_000, 8, "signals")
        compare(file, into, signals, 150_000, 128, "signals")
        memory(file, into)
