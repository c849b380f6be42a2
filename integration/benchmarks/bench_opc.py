"""1,000 items that change every 100 ms: nothing lost, at what CPU, and how soon after an outage.

The recorder and its peer, a bare asyncua subscriber, share one emulator and the same minute.
"""

import contextlib
import gc
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import trio

import taktlog
from integration.benchmarks.harness import report
from taktlog.testing import MemoryPort, wait_until
from taktlog_emulators import sinumerik
from taktlog_plugins.opc._plugin import Opc

ITEMS = [f"/Channel/Parameter/R[u1,{row}]" for row in range(1, 1001)]
SECONDS = 60
DEPLOYMENT = """
plugins = ["opc", "sd"]
source = [{{ name = "cnc", type = "opc", url = "{url}", items = "items.txt", timeout = "30s" }}]
series = [{{ name = "cnc", follow = "cnc", storage = {{ type = "sd", path = "store" }} }}]
"""
BARE_SUBSCRIBER = """
import asyncio, sys, asyncua

class Discard:
    def datachange_notification(self, node, value, data):
        pass

async def main():
    async with asyncua.Client(sys.argv[1], timeout=30, watchdog_intervall=30) as client:
        subscription = await client.create_subscription(100, Discard())
        nodes = [client.get_node(f"ns=2;s={line.strip()}") for line in open("items.txt")]
        await subscription.subscribe_data_change(nodes, queuesize=100, sampling_interval=100)
        open("subscribed", "w").close()
        await asyncio.Event().wait()

asyncio.run(main())
"""


def cpu_seconds(process):
    parent = psutil.Process(process.pid)
    return sum(sum(p.cpu_times()[:4]) for p in (parent, *parent.children(recursive=True)))


@contextlib.asynccontextmanager
async def running(folder, *arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = await trio.lowlevel.open_process([sys.executable, *arguments], cwd=folder, **quiet)
    try:
        yield process
    finally:
        process.terminate()
        with trio.CancelScope(shield=True):
            await process.wait()


def has_records(store):
    with contextlib.suppress(taktlog.TaktlogError, KeyError):
        return taktlog.open(store)["cnc"].info()["records"] > 0


def changes_in(store):
    """How many changes are stored, and how many are missing between each item's first and last."""
    batch = taktlog.open(store)["cnc"].read([f"cnc.{item}" for item in ITEMS])
    stored = missing = 0
    for name in batch.schema.names:
        tenths = np.unique(np.floor(np.ma.compressed(batch[name])))
        stored += len(tenths)
        missing += int(tenths[-1] - tenths[0]) + 1 - len(tenths)
    return stored, missing


async def throughput(folder):
    async with sinumerik.serve(model="unlimited") as control:
        gc.freeze()  # as `taktlog emulate` does
        (folder / "items.txt").write_text("\n".join(ITEMS))
        (folder / "deployment.toml").write_text(DEPLOYMENT.format(url=control.url))
        async with (
            running(folder, "-m", "taktlog", "run", "deployment.toml") as recorder,
            running(folder, "-c", BARE_SUBSCRIBER, control.url) as bare,
        ):
            await wait_until(lambda: (folder / "subscribed").exists())
            await wait_until(lambda: has_records(folder / "store"))
            before = np.array([cpu_seconds(recorder), cpu_seconds(bare)])
            await trio.sleep(SECONDS)
            after = np.array([cpu_seconds(recorder), cpu_seconds(bare)])
    stored, missing = changes_in(folder / "store")
    slow = stored + missing < 0.99 * len(ITEMS) * SECONDS * 10
    report(
        f"{len(ITEMS):,} items every 100 ms for {SECONDS} s",
        f"{stored:,} changes stored, {missing} missing"
        + slow * ", but the full rate was not reached",
        "every change",
        missing == 0 and not slow,
    )
    ours, theirs = after - before
    report(
        "CPU of all taktlog's processes",
        f"{ours:.1f} s, bare asyncua subscriber {theirs:.1f} s: {ours / theirs:.2f} times "
        f"({after[0] / after[1]:.2f} with starting up)",
        "at most 1.5 times",
        ours <= 1.5 * theirs,
    )


async def recovery(kind):
    """The outage lasts until the back-off has reached its cap and a frozen server is given up."""
    port = MemoryPort(period_ns=None)
    async with sinumerik.serve(model="unlimited") as control, trio.open_nursery() as nursery:
        nursery.start_soon(Opc(url=control.url, items=tuple(ITEMS)).run, port)
        await wait_until(lambda: ITEMS[-1] in port.values)
        async with control.fault(kind):
            await wait_until(lambda: not port.values)
            await trio.sleep(3.3)
        returned = time.monotonic()
        await wait_until(lambda: ITEMS[-1] in port.values)
        seconds = time.monotonic() - returned
        nursery.cancel_scope.cancel()
    report(f"data again after a {kind}", f"{seconds:.1f} s", "within 5 s", seconds <= 5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        trio.run(throughput, Path(scratch))
    for outage in ("restart", "freeze"):
        trio.run(recovery, outage)
