"""Remote I/O over UDP, with real processes and the commands."""

import functools
import json
import os
import re
import shutil
import signal
import socket

import pytest
import trio

import taktlog
from integration.listeners import emulator
from integration.rio_rig import PLUGINS, source
from integration.stand_ins import serial_cable
from taktlog.testing import MemoryPort, wait_until
from taktlog_emulators.rio import Rack, Unit
from tests.support import ROOT

# For a loaded machine. A test shortens only the time that it wants to run out.
PATIENT = dict.fromkeys(("timeout", "watchdog", "control_timeout"), "60s")
PATIENT["other_units"] = "ignore"


def units_in_a_process(units, *options):
    return emulator("rio", *(f"--unit={unit}" for unit in units.split()), *options)


def switch_on(image):
    image["io.0.do"] = 0x55


def status(run):
    return run.status()["sources"]["io"]


async def test_the_example_runs_stops_on_a_broken_cable_and_is_reset(tmp_path, cli):
    shutil.copytree(ROOT / "integration/examples/remote-io", tmp_path, dirs_exist_ok=True)
    file = tmp_path / "deployment.toml"
    patience = "".join(
        f'\n{key} = "{value}"' for key, value in (PATIENT | {"timeout": "5s"}).items()
    )

    async def taktlog_rio(*arguments, status=0):
        return await trio.to_thread.run_sync(lambda: cli("rio", *arguments, status=status))

    with units_in_a_process("0:D 2:E 4:F", "--loopback", "--console") as (units, address):

        def console(line):
            print(line, file=units.stdin)
            return units.stdout.readline()

        def shown(station, terminal):
            return json.loads(console("show"))["units"][str(station)][terminal]

        text = file.read_text().replace("127.0.0.1:9400", address)
        file.write_text(text.replace('"rio"\n', f'"rio"{patience}\n'))
        assert "is the deployment running" in (await taktlog_rio("reset", file, status=1)).stderr
        async with taktlog.Deployment.load(file).start() as run:
            # The display fills two characters a scan, so a part of "0 holes" shows first.
            await wait_until(lambda: re.fullmatch(r"[1-9]\d* holes", shown(4, "text")))
            console("break")
            (alarm,) = await wait_until(lambda: status(run)["alarms"])
            assert "no reply within 5s" in alarm
            await wait_until(lambda: status(run)["state"] == "stopped")
            await wait_until(lambda: shown(0, "outputs") == shown(2, "analog_output") == 0)
            console("mend")
            assert (await taktlog_rio("reset", file)).stdout == 'source "io" is online\n'
            await wait_until(lambda: shown(0, "outputs"))
    assert units.returncode == 0
    batches = list(taktlog.open(tmp_path / "store")["station"].batches())
    names = "io.alarm_cause", "io.clamped", "io.speed", "io.holes"
    rows = [row for b in batches for row in zip(*(b[n].tolist() for n in names), strict=True)]
    assert {row[1:] for row in rows if row[0] == "no reply"} == {(None, None, None)}
    assert max(row[2] or 0 for row in rows) == pytest.approx(2400, abs=1)
    assert max(row[3] or 0 for row in rows) >= 1


async def test_outputs_fall_when_a_process_hangs_or_dies(tmp_path, nursery):
    rack = Rack([unit := Unit(0)], watchdog_ns=200_000_000)
    udp = functools.partial(dict, type="udp")
    address = await nursery.start(rack.serve, PLUGINS.build(taktlog.Transport, udp(address=":0")))
    rio = {"type": "rio", "transport": udp(address=address), "units": [{"station": 0, "type": "A"}]}
    deployment = taktlog.Deployment(
        plugins=["rio", "udp", "sd"],
        cycle={"period": "20ms", "program": switch_on},
        sources=[{"name": "io", **rio, **PATIENT, "control_timeout": "5s"}],
        series=[{"name": "raw", "storage": {"type": "sd", "path": "store"}}],
        folder=tmp_path,
    )

    async def outputs_stay_off_until_a_reset(words):
        await wait_until(lambda: words in "".join(status(run)["alarms"]) and not unit.outputs)
        os.kill(control, signal.SIGCONT)
        exchanges, records = rack.counters["exchanges"], run.status()["series"]["raw"]["records"]
        await wait_until(lambda: run.status()["series"]["raw"]["records"] > records + 10)
        assert rack.counters["exchanges"] == exchanges
        assert (await run.request("io", {"command": "reset"}))["state"] == "online"
        await wait_until(lambda: unit.outputs == 0x55)

    with pytest.raises(taktlog.TaktlogError, match="control"):
        async with deployment.start() as run:
            await wait_until(lambda: unit.outputs == 0x55)
            os.kill(control := run.status()["cycle"]["pid"], signal.SIGSTOP)
            await outputs_stay_off_until_a_reset("the control task has not finished a cycle")
            os.kill(status(run)["pid"], signal.SIGKILL)
            await outputs_stay_off_until_a_reset("the I/O process was restarted")
            os.kill(control, signal.SIGKILL)
            await run.wait()
    await wait_until(lambda: not unit.outputs)


async def test_units_on_a_serial_cable_that_is_plugged_in_late(tmp_path):
    def serial(device):
        table = {"type": "serial", "device": str(device)}
        return taktlog.Plugins(["serial"]).build(taktlog.Transport, table)

    port = MemoryPort()
    port.written["0.do"] = 0x7E7D_0D11
    async with serial_cable() as (near, far), trio.open_nursery() as tasks:
        await tasks.start(Rack([Unit(0, loopback=True)]).serve, serial(far))
        tasks.start_soon(source("0:A", serial(tmp_path / "tty"), **PATIENT).run, port)
        await wait_until(lambda: port.values.get("alarm_cause") == "transport")
        (tmp_path / "tty").symlink_to(near)
        await wait_until(lambda: port.values.get("0.di") == 0x7E7D_0D11)
        tasks.cancel_scope.cancel()


def test_scan_lists_the_units(cli):
    with units_in_a_process("0:a 1:B:0x81 3:E 5:D 7:F") as (_, address):
        table = cli("rio", "scan", "--connect", address, "--timeout", "30s").stdout
    assert table.splitlines() == [
        "station  type  settings  status  points",
        "0        A     0x00      0x0000  32 in, 32 out",
        "1-2      B     0x81      0x0000  64 in, 48 out",
        "3-4      E     0x00      0x0000  32 in, 32 out, 4 analog in, 1 analog out",
        "5-6      D     0x00      0x0000  32 in, 32 out, 2 pulse counters",
        "7        F     0x00      0x0000  display of 16 characters",
    ]


def test_scan_fails_on_a_silent_line(cli):
    with socket.socket(type=socket.SOCK_DGRAM) as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        silent = cli("rio", "scan", "--connect", address, "--timeout", "1ms", status=1)
    assert f"no unit answers at {address}" in silent.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("rio scan", "either --connect"),
        ("emulate rio --unit 0:Z", "STATION:TYPE"),
        ("emulate rio --unit 7:B", "there is no station 8"),
    ],
)
def test_bad_arguments(cli, arguments, words):
    assert words in cli(*arguments.split(), status=2).stderr
