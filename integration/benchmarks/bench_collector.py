"""Draining a backlog of 128 LREAL at 125 µs to a collector, beside copying the same bytes."""

import os
import re
import shutil
import socket
import tempfile
import threading
import time
from pathlib import Path

import psutil
import trio

import taktlog
from integration.benchmarks.datasets import noisy
from integration.benchmarks.harness import medians, report
from integration.collecting import Process, end_index, exporter, feed_of

RATE = 8000
SECONDS = 30


def copy_and_sync(blocks: list[bytes], path: Path) -> float:
    """The floor: the same blocks over loopback, each synced, and nothing checked."""

    def send(address):
        with socket.create_connection(address) as connection:
            for data in blocks:
                connection.sendall(data)

    started = time.perf_counter()
    with socket.create_server(("127.0.0.1", 0)) as server, open(path, "wb", buffering=0) as file:
        threading.Thread(target=send, args=[server.getsockname()]).start()
        with server.accept()[0] as connection:
            for data in blocks:
                file.write(connection.recv(len(data), socket.MSG_WAITALL))
                os.fsync(file.fileno())
    return time.perf_counter() - started


def main(work: Path) -> None:
    with taktlog.SeriesWriter(work / "edge", "raw") as writer:
        for second in range(SECONDS):
            writer.append(noisy(second * RATE, RATE))
    blocks = [block.data for block in taktlog.open(work / "edge")["raw"].blocks()]
    cpu_seconds = []
    with Process(work / "log", "collect", "--listen", "127.0.0.1:0", "--into", work / "plant") as c:
        while not (listening := re.search(r"listening on (\S+)\n", c.log.read_text())):
            assert c.popen.poll() is None, c.log.read_text()
            time.sleep(0.05)
        sender, process = (
            exporter("socket", address=listening[1], machine="m"),
            psutil.Process(c.popen.pid),
        )

        def drain() -> float:
            shutil.rmtree(work / "plant/m", ignore_errors=True)
            started, cpu = time.perf_counter(), sum(process.cpu_times()[:2])
            trio.run(sender.run, feed_of(work / "edge"))
            elapsed = time.perf_counter() - started
            cpu_seconds.append(sum(process.cpu_times()[:2]) - cpu)
            assert end_index(work / "plant/m") == SECONDS * RATE
            return elapsed

        seconds = medians(5, ours=drain, bare=lambda: copy_and_sync(blocks, work / "copy"))
    factor, megabytes = SECONDS / seconds["ours"], sum(map(len, blocks)) / 1e6
    report(
        f"draining {SECONDS} s of 128 noisy LREAL at 125 µs to a collector",
        f"{factor * RATE:,.0f} records/s, {megabytes / seconds['ours']:.0f} MB/s (plain TCP and "
        f"fsync: {megabytes / seconds['bare']:.0f} MB/s): {factor:.1f}x the recording's rate",
        "at least 10x",
        factor >= 10,
    )
    report("the collector's CPU time", f"{1000 * min(cpu_seconds) / megabytes:.1f} ms a MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        main(Path(folder))
