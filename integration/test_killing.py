"""`taktlog run` under signals: what is stored, and what is left behind."""

import contextlib
import os
import signal
import subprocess
import termios
from random import Random

import numpy as np
import psutil
import pytest
import trio

import taktlog
from integration import probe
from taktlog._live import live_path
from taktlog.testing import wait_until
from tests.framework.store.helpers import findings
from tests.support import TAKTLOG

PLAIN = f"""
plugins = ["sd", "ram", "sdcard", "{probe.__file__}"]
cycle = {{ period = "1ms", program = "{probe.__file__}:count" }}

[[series]]
name = "raw"
storage = {{ type = "sd", path = "store", flush_interval = "20ms" }}
"""
FULL = f"""{PLAIN}
[[series]]
name = "recent"
storage = {{ type = "ram" }}

[[source]]
type = "probe"

[[exporter]]
type = "stuck"
series = "raw"
catch_up = "200ms"
"""


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@contextlib.asynccontextmanager
async def recorder(folder, text):
    """Gives the process once it records. Afterwards nothing of it may be left."""
    (folder / "line.toml").write_text(text)
    store = taktlog.Store(folder / "store")
    before = store["raw"].marks().durable if "raw" in store else 0
    command = [*TAKTLOG, "run", "line.toml"]
    with (
        open(folder / "output", "w") as output,
        subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as process,
    ):
        try:
            await wait_until(lambda: "raw" in store and store["raw"].marks().durable > before)
            family = psutil.Process(process.pid).children(recursive=True)
            yield process, store
            await wait_until(lambda: process.poll() is not None)
        finally:
            process.kill()
    await wait_until(lambda: all(map(is_gone, family)))
    for subject in ("line.toml", "store/raw", "store/recent"):
        assert not live_path(folder / subject).exists()
    assert "Traceback" not in (folder / "output").read_text()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_a_signal_drains_the_queues(tmp_path, number):
    async with recorder(tmp_path, FULL.replace('"20ms"', '"2s"')) as (process, store):
        process.send_signal(number)
    assert process.returncode == 0
    counted = store["raw"].read()["n"]
    assert counted.tolist() == list(range(1, len(counted) + 1))
    assert f"{len(counted):,} cycles" in (tmp_path / "output").read_text()


async def test_killing_the_main_process_leaves_nothing_behind(tmp_path):
    async with recorder(tmp_path, FULL) as (process, store):
        await wait_until(lambda: store.status()["exporters"]["stuck:raw"]["figures"].get("stuck"))
        process.kill()
    assert findings(store["raw"]).damage == []


async def test_killing_the_control_process_ends_the_deployment_in_order(tmp_path):
    async with recorder(tmp_path, FULL) as (process, store):
        os.kill(await wait_until(lambda: store.status()["cycle"]["pid"]), signal.SIGKILL)
    assert process.returncode == 1
    assert "the control process ended: killed by SIGKILL" in (tmp_path / "output").read_text()
    assert list((tmp_path / "store/raw").glob("*.open")) == []


async def test_a_killed_worker_is_restarted_and_a_second_recorder_refused(tmp_path, cli):
    async with recorder(tmp_path, FULL) as (process, store):
        os.kill(store.status()["exporters"]["stuck:raw"]["pid"], signal.SIGKILL)
        await wait_until(lambda: store.status()["exporters"]["stuck:raw"]["restarts"])
        (tmp_path / "other.toml").write_text(PLAIN.replace('"raw"', '"other"'))
        refusal = cli("run", "other.toml", status=2).stderr
        process.terminate()
    assert process.returncode == 0
    assert "other.toml:7" in refusal
    assert "held by another recorder" in refusal


async def test_a_terminal_that_blocks_and_then_closes_costs_no_record(tmp_path):
    (tmp_path / "line.toml").write_text(PLAIN)
    store, (ours, theirs) = taktlog.Store(tmp_path / "store"), os.openpty()
    termios.tcflow(theirs, termios.TCOOFF)  # as Ctrl-S does
    command = [*TAKTLOG, "run", "line.toml"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=theirs, stderr=theirs) as process:
        try:
            await wait_until(lambda: "raw" in store and store["raw"].marks().durable > 600)
        finally:
            os.close(ours)
            os.close(theirs)
            process.send_signal(signal.SIGHUP)
    assert (process.returncode, store["raw"].info()["dropped_records"]) == (0, 0)


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("kills", [5, pytest.param(100, marks=pytest.mark.soak)])
async def test_kill_9_again_and_again_reopens_clean(tmp_path, kills):
    random, durable = Random(kills), 0
    for _ in range(kills):
        async with recorder(tmp_path, PLAIN) as (process, store):
            await trio.sleep(random.uniform(0, 0.2))  # only picks the moment
            durable = store["raw"].marks().durable
            process.kill()
        assert findings(store["raw"]).damage == []
        batch = store["raw"].read()
        assert batch.index.tolist() == list(range(max(durable, len(batch))))
    steps = np.diff(batch["n"])
    assert np.array_equal(steps != 1, batch["n"][1:] == 1)
    assert (steps != 1).sum() == kills - 1


async def test_a_power_cut_in_a_deployment(tmp_path):
    cut = '"sdcard", faults = [{ at = "0s", kind = "power_cut" }]'
    async with recorder(tmp_path, PLAIN) as (process, store):
        process.terminate()
    before = store["raw"].marks().durable
    (tmp_path / "line.toml").write_text(PLAIN.replace('type = "sd"', f"type = {cut}"))
    done = await trio.run_process([*TAKTLOG, "run", "line.toml"], cwd=tmp_path, check=False)
    assert done.returncode == -signal.SIGKILL
    assert len(store["raw"].read(durable=True)) == before
    assert findings(store["raw"]).damage == []
