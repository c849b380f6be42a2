"""A scan of 8 remote I/O stations beside 8 bare round trips, and the delay through a loopback."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import trio

import taktlog
from integration.benchmarks.harness import medians, report
from integration.benchmarks.round_trips import bare_round_trips
from integration.listeners import emulator
from taktlog import format_duration
from taktlog.testing import wait_until

SECONDS = 2
ROUNDS = 5
PROGRAM = """
def one_changes(image):
    for station in range(7):
        image[f"io.{station}.do"] = image.cycle // 100 * 8 + station
    image["io.7.do"] = image.cycle
def all_change(image):
    for station in range(8):
        image[f"io.{station}.do"] = image.cycle * 8 + station
"""


async def scan_ns(address, folder, program):
    """The mean time of a scan, back to back, while every variable is recorded each millisecond."""
    (folder / "program.py").write_text(PROGRAM)
    source = {
        "name": "io",
        "type": "rio",
        "transport": {"type": "udp", "address": address},
        "units": [{"station": station, "type": "A"} for station in range(8)],
        "scan_period": "0s",
    }
    deployment = taktlog.Deployment(
        plugins=["rio", "udp", "sd"],
        cycle={"period": "1ms", "program": f"program.py:{program}"},
        sources=[source],
        series=[{"name": "raw", "storage": {"type": "sd", "path": "store"}}],
        folder=folder,
    )
    async with deployment.start() as run:
        await wait_until(lambda: run.status()["sources"]["io"]["counters"].get("scans", 0) > 100)
        means = []
        for _ in range(5 * SECONDS):
            await trio.sleep(0.2)
            status = run.status()["sources"]["io"]
            assert status["state"] == "online", status
            means.append(status["figures"]["scan_ns"])
    return statistics.mean(means)


def loop_delays_ns(folder):
    """From the cycle that wrote a value to the first cycle that read it back."""
    written_at, seen = {}, 0
    for batch in taktlog.open(folder / "store")["raw"].batches():
        columns = batch.time_ns.tolist(), batch["io.7.do"].tolist(), batch["io.7.di"].tolist()
        for time_ns, written, read in zip(*columns, strict=True):
            if read and read != seen and read in written_at:
                yield time_ns - written_at[seen := read]
            written_at[written] = time_ns


def main():
    delays = []

    def ours(program):
        with tempfile.TemporaryDirectory() as folder:
            mean_ns = trio.run(scan_ns, units, Path(folder), program)
            delays.extend(loop_delays_ns(Path(folder)))
        return mean_ns

    with (
        emulator("rio", "--loopback", *(f"--unit={n}:A" for n in range(8))) as (_, units),
        bare_round_trips(SECONDS) as round_trip_ns,
    ):
        times = medians(
            ROUNDS,
            bare=lambda: 8 * round_trip_ns(),
            usual=lambda: ours("one_changes"),
            worst=lambda: ours("all_change"),
        )
    for case, data in (("usual", "one station's"), ("worst", "all")):
        ratio = times[case] / times["bare"]
        report(
            f"scan of 8 stations over UDP while recording, {data} data new in each cycle",
            f"{format_duration(times[case])}, {ratio:.2f} times 8 bare trio round trips "
            f"({format_duration(times['bare'])})",
            "at most 1.5 times",
            ratio <= 1.5,
        )
    median, rare = map(format_duration, np.percentile(delays, [50, 99]))
    report("output to looped-back input, in a 1 ms cycle", f"median {median}, 99% within {rare}")


if __name__ == "__main__":
    main()
