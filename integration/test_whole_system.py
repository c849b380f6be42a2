"""The example `whole-system`, with a fault injected in every part, round after round."""

import contextlib
import itertools
import os
import signal

import httpx
import numpy as np
import psutil
import pytest
import trio

import taktlog
from integration.collecting import Process
from integration.example_runner import copy_example
from taktlog.testing import wait_until
from taktlog_emulators.workcell import WorkCell
from tests.framework.store.helpers import assert_same, findings
from tests.support import ROOT

PARTS = [
    ("services", "monitor"),
    ("exporters", "socket:raw"),
    ("sources", "cnc"),
    ("exporters", "capture:recent"),
    ("services", "web"),
    ("sources", "io"),
    ("sources", "cell"),
    ("sources", "mill"),
]


class System:
    def __init__(self, folder, seconds, stack):
        self.folder = folder
        self.file, self.ports = copy_example(ROOT / "integration/examples/whole-system", folder)
        faults = ", ".join(
            f'{{ at = "{at}s", kind = "stall" }}, '
            f'{{ at = "{at + 5}s", kind = "remove", lasts = "7s" }}'
            for at in range(8, seconds + 9, 60)
        )
        text = self.file.read_text().replace("faults = []", f"faults = [{faults}]")
        # A removal must overflow the queue, also on a host so busy that it misses most periods.
        self.file.write_text(
            text.replace('holds = "5s"', 'holds = "5s"' if seconds else "records = 200")
        )

        def start(name, *arguments):
            return stack.enter_context(Process(folder / f"{name}.log", *arguments))

        self.start = start
        self.units = start(
            "rio", "emulate", "rio", *self.listen(9400), "--unit", "0:A", "--loopback"
        )
        self.collector = start("collect", "collect", *self.listen(9100), "--into", folder / "plant")
        self.cnc = start("sinumerik", "emulate", "sinumerik", *self.listen(4840))
        self.store = taktlog.Store(folder / "store")

    def listen(self, port):
        return "--listen", f"127.0.0.1:{self.ports[str(port)]}"

    def part(self, kind, name):
        return self.store.status()[kind][name]

    def latest(self, name):
        series = self.store["recent"]
        batch = series.read([name], first_index=series.marks().visible - 1)
        return batch[name].tolist()[-1]

    async def present(self, name, wanted=True):
        await wait_until(lambda: (self.latest(name) is not None) == wanted, 120)

    async def reset_remote_io(self):
        while self.latest("io.0.di") is None:
            with contextlib.suppress(AssertionError):
                reset = self.start("reset", "rio", "reset", self.file)
                await wait_until(lambda reset=reset: reset.popen.poll() is not None)
                await wait_until(lambda: self.latest("io.0.di") is not None, 3)

    async def break_remote_io(self):
        await self.reset_remote_io()
        self.units.kill()
        await self.present("io.0.di", False)
        await self.units.restart()
        await self.reset_remote_io()

    async def break_node(self, node):
        await wait_until(lambda: self.part("sources", "cell")["state"] == "online")
        await self.present("cell.WS1.hold")
        node.power_off()
        await self.present("cell.WS1.hold", False)
        node.power_on()
        await self.present("cell.WS1.hold")

    async def break_control(self, freeze):
        await self.present("cnc.speed")
        self.cnc.popen.send_signal(signal.SIGSTOP) if freeze else self.cnc.kill()
        await self.present("cnc.speed", False)
        self.cnc.popen.send_signal(signal.SIGCONT) if freeze else await self.cnc.restart()
        await self.present("cnc.speed")

    async def break_collector(self):
        self.collector.kill()
        await wait_until(lambda: self.part("exporters", "socket:raw")["alarms"])
        await self.collector.restart()

    async def kill(self, kind, name):
        before = self.part(kind, name)
        os.kill(before["pid"], signal.SIGKILL)
        await wait_until(lambda: self.part(kind, name)["pid"] not in (None, before["pid"]))
        await wait_until(lambda: self.part(kind, name)["state"] != "restarting")

    async def view(self):
        await wait_until(lambda: self.part("services", "web")["figures"].get("url"))
        async with httpx.AsyncClient(trust_env=False, timeout=60) as client:
            for route in ("api/series", "metrics"):
                answer = await client.get(f"http://{self.listen(8150)[1]}/{route}")
                assert answer.status_code == 200


def footprint(pid):
    """Private memory in MB, and open files, of a process with its children."""
    family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    memory = sum(one.memory_info().rss - one.memory_info().shared for one in family)
    return memory / 1e6, sum(one.num_fds() for one in family)


async def inject(system, seconds, plant, pid):
    """Processes are killed only in the first half, so that a leak has time to show."""
    footprints, began = [], trio.current_time()
    await wait_until(
        lambda: (status := system.store.status()) and status["series"]["recent"]["visible"]
    )
    for number in itertools.count():
        await system.view()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(system.break_remote_io)
            nursery.start_soon(system.break_node, plant.nodes["WS1"])
            nursery.start_soon(system.break_control, number % 2 == 0)
            nursery.start_soon(system.break_collector)
        if trio.current_time() - began > seconds / 2:
            footprints.append(footprint(pid))
        if not footprints or not number:
            await system.kill(*PARTS[number % len(PARTS)])
        if trio.current_time() - began > seconds:
            break
        await trio.sleep(5)  # a quiet spell between rounds
    await wait_until(lambda: system.part("series", "raw")["dropped"], 120)
    await wait_until(lambda: system.part("exporters", "capture:recent")["counters"].get("captures"))
    await wait_until(lambda: not system.part("series", "raw")["alarms"])
    return footprints, system.store.status()


@pytest.mark.timeout(2400)
@pytest.mark.parametrize("seconds", [0, pytest.param(1200, marks=pytest.mark.soak)])
async def test_every_record_is_stored_or_counted_as_lost(tmp_path, seconds):
    async with contextlib.AsyncExitStack() as stack:
        system = System(tmp_path, seconds, stack)
        plant = WorkCell()
        plant.write_files(tmp_path / "cell")
        udp = {"type": "udp", "address": system.listen(9500)[1]}
        link = await stack.enter_async_context(
            taktlog.Plugins(["udp"]).build(taktlog.Transport, udp).listen()
        )
        async with trio.open_nursery() as nursery:
            nursery.start_soon(plant.run, link)
            recorder = system.start("run", "run", system.file)
            footprints, status = await inject(system, seconds, plant, recorder.popen.pid)
            await trio.to_thread.run_sync(recorder.stop)
            nursery.cancel_scope.cancel()

    raw, info = system.store["raw"].read(), system.store["raw"].info()
    assert np.array_equal(raw["count"], raw.index + 1)
    assert f"{info['records'] + info['dropped_records']:,} cycles" in recorder.log.read_text()
    assert info["dropped_records"] >= status["series"]["raw"]["dropped"] > 0
    assert status["series"]["recent"]["dropped"] == status["series"]["cnc"]["dropped"] == 0
    assert (raw["io.0.di"] <= raw["count"]).all()
    assert_same(taktlog.open(tmp_path / "plant/line1")["raw"].read(), raw)
    assert all(findings(series).damage == [] for series in system.store.values())
    verdicts = system.store["monitor.verdicts"].read()
    assert verdicts["frame"].tolist() == list(range(1, len(verdicts) + 1))
    assert plant.collisions == []
    if seconds:
        earlier, later = (np.median(half, axis=0) for half in np.array_split(footprints, 2))
        print(f"{info['records']} stored, {info['dropped_records']} dropped;", earlier, later)
        assert (later <= 1.05 * earlier).all()
