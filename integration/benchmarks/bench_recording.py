"""The cost of collecting a record, and 128 LREAL at 125 µs to disk beside a bare spin loop."""

import mmap
import os
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import taktlog
from integration.benchmarks.harness import medians, report
from taktlog._layout import KEY, Layout
from taktlog._runtime.collect import Collector
from taktlog_plugins.shm._plugin import Shm
from tests.support import TAKTLOG

RECORDS = 20_000
PERIOD_NS = 125_000
SECONDS = int(os.environ.get("BENCH_SECONDS", "60"))

# A paced source, so that all 128 values change in every cycle and no program is being measured.
SIGNALS = """
import attrs, taktlog

@attrs.frozen(kw_only=True)
class Noise(taktlog.Source):
    paced = True

    def inputs(self):
        return [taktlog.Variable(f"v{n}") for n in range(128)]

    async def run(self, port):
        import numpy as np
        values = np.random.default_rng(0).normal(np.sin(np.arange(4000) / 50), 0.01, (128, 4000))
        schema = taktlog.Schema(self.inputs())
        batch = taktlog.Batch.of(schema, dict(zip(schema.names, values)), time_ns=range(4000))
        while True:
            await port.feed(batch)

@taktlog.hookimpl
def taktlog_sources():
    return {"noise": Noise}
"""
DEPLOYMENT = """
plugins = ["sd", "./signals.py"]
cycle = { period = "125us" }
source = [{ type = "noise" }]
series = [{ name = "raw", storage = { type = "sd", path = "store" } }]
"""
SPIN = f"""
import sys, time
clock, cycles, period = time.monotonic_ns, 0, {PERIOD_NS}
deadline = clock()
end = deadline + int(sys.argv[1]) * 10**9
while deadline < end:
    while (now := clock()) < deadline:
        pass
    cycles += 1
    deadline += ((now - deadline) // period + 1) * period
print(1 - cycles * period / (int(sys.argv[1]) * 10**9))
"""


def collecting() -> None:
    layout = Layout(taktlog.Variable(f"v{n}") for n in range(128))
    row, record_bytes = bytearray(os.urandom(layout.size)), KEY.size + layout.size
    memory = mmap.mmap(-1, Shm().size_bytes(RECORDS, record_bytes))
    memory.write(bytes(len(memory)))

    def ours():
        put = Shm().producer(memory, RECORDS, record_bytes)
        collect = Collector(row, layout.spans(layout.fields), put, 0, 1).collect
        started = time.perf_counter_ns()
        for cycle in range(RECORDS):
            collect(started, cycle)
        return (time.perf_counter_ns() - started) / RECORDS

    def bare():
        values, pack_into = bytes(row[:1024]), struct.Struct("<qqq").pack_into
        started = time.perf_counter_ns()
        for cycle in range(RECORDS):
            offset = cycle % RECORDS * 1048
            pack_into(memory, offset, cycle, started, cycle)
            memory[offset + 24 : offset + 1048] = values
        return (time.perf_counter_ns() - started) / RECORDS

    cost = medians(21, ours=ours, bare=bare)
    factor = cost["ours"] / cost["bare"]
    measured = (
        f"{cost['ours'] / 1000:.2f} µs (bare copy {cost['bare'] / 1000:.2f} µs): {factor:.1f}x"
    )
    report("collecting 128 LREAL", measured, "at most 5x", factor <= 5)


def memory_beside_queues(process: psutil.Process) -> float:
    """PSS in MB. Queues and I/O buffers are the only mapped files in /dev/shm."""
    maps = [m for one in [process, *process.children(recursive=True)] for m in one.memory_maps()]
    return sum(m.pss for m in maps if not m.path.startswith("/dev/shm/")) / 1e6


def spin(seconds: int) -> float:
    return float(subprocess.check_output([sys.executable, "-c", SPIN, str(seconds)]))


def recording(folder: Path) -> None:
    (folder / "signals.py").write_text(SIGNALS)
    (folder / "line.toml").write_text(DEPLOYMENT)
    spins, memory = [spin(SECONDS // 2)], []
    stolen = psutil.cpu_times().steal
    command = [*TAKTLOG, "run", "line.toml", "--for", f"{SECONDS}s"]
    with psutil.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as run:
        for _ in range(5):
            time.sleep(SECONDS / 5.5)
            memory.append(memory_beside_queues(run))
    stolen = (psutil.cpu_times().steal - stolen) / SECONDS / psutil.cpu_count()
    spins.append(spin(SECONDS // 2))
    info = taktlog.open(folder / "store")["raw"].info()
    missed, floor = info["missed_cycles"] / (SECONDS * 10**9 / PERIOD_NS), statistics.mean(spins)
    report(
        f"128 LREAL at 125 µs to disk for {SECONDS} s",
        f"{info['records']:,} records, {info['dropped_records']} dropped, {missed:.2%} of periods "
        f"missed (bare spin loop before and after: {spins[0]:.2%}, {spins[1]:.2%}); "
        f"a hypervisor withheld {stolen:.1%} of the cores' time",
        f"0 dropped, at most {1.5 * floor + 0.005:.2%} missed",
        info["dropped_records"] == 0 and missed <= 1.5 * floor + 0.005,
    )
    report(
        "memory of all processes beside the queues",
        " ".join(f"{megabytes:.0f}" for megabytes in memory) + " MB over the run",
        "at most 250 MB, and flat",
        max(memory) <= 250 and memory[-1] <= 1.1 * max(memory[:2]),
    )


if __name__ == "__main__":
    collecting()
    with tempfile.TemporaryDirectory(dir="/var/tmp") as work:
        recording(Path(work))
