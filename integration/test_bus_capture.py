"""pcap captures, read by tshark."""

import shutil
import subprocess

import pytest
import trio

import taktlog
from integration.rio_rig import emulated, source
from taktlog import _pcap
from taktlog.hdlc import SDLC
from taktlog.testing import MemoryPort, wait_until
from taktlog_emulators.line import Fault, Line
from taktlog_emulators.rio import Rack
from tests.support import require

SNRM = SDLC.wrap(b"\x01\x93")


@pytest.fixture(autouse=True)
def patient_close(monkeypatch):
    """A loaded machine must not pass for a disk that hangs."""
    monkeypatch.setattr(_pcap, "_CLOSE_SECONDS", 60)


def tshark(path, *fields):
    require(shutil.which("tshark"), "tshark")
    command = ["tshark", "-r", path, "--disable-protocol", "sna", "-o", "ppp.fcs_type:16-Bit"]
    command += ["-T", "fields", *(f"-e{field}" for field in fields)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return [line.split("\t") for line in done.stdout.splitlines()]


async def test_tshark_confirms_the_check_sequences_of_a_remote_io_line(tmp_path, autojump_clock):
    line, port = Line(), MemoryPort()
    master, far = line.end(capture=tmp_path / "bus.pcap"), line.end()
    far.inject(Fault(), Fault(flip=(60,)))
    port.written = {"0.do": 0x7E7D_FF7E, "1.ao0": -3.0}
    async with trio.open_nursery() as nursery:
        await nursery.start(Rack(emulated("0:A 1:E", loopback=True)).serve, far)
        nursery.start_soon(source("0:A 1:E", master).run, port)
        await wait_until(lambda: port.counters.get("scans", 0) > 10)
        nursery.cancel_scope.cancel()
    rows = tshark(tmp_path / "bus.pcap", "ppp.fcs.status", "frame.len", "frame.time_relative")
    assert len(rows) >= line.counters["frames"] - 1 > 60
    assert [number for number, row in enumerate(rows) if row[0] != "1"] == [3]
    assert {row[1] for row in rows} == {"8"}
    assert float(rows[1][2]) == pytest.approx(2 * 112 / 375_000, rel=0.02)


@pytest.mark.parametrize(
    ("settings", "field", "expected"),
    [({}, "sdlc.address", ["0x01", ""]), ({"capture_format": "fcs"}, "ppp.fcs.status", ["1", "0"])],
)
async def test_a_damaged_sdlc_frame_never_looks_good(
    tmp_path, settings, field, expected, autojump_clock
):
    async with Line().end(capture=tmp_path / "bus.pcap", **settings).connect(SDLC) as link:
        await link.send(SDLC.wrap(bytes.fromhex("01 10 0740 0100 0f")))
        await link.send(SDLC.enclose(bytes.fromhex("01 10 0740 0100 0f 0000")))
    assert [row[0] for row in tshark(tmp_path / "bus.pcap", field)] == expected


async def test_a_full_or_earlier_capture_is_kept_once(tmp_path, autojump_clock):
    end = Line().end(capture=tmp_path / "new" / "bus.pcap", max_capture_bytes=24 + 10 * 18)

    async def frames_in_files_after(frames):
        async with end.connect() as link:
            for _ in range(frames):
                await link.send(SNRM)
        return {path.name: (path.stat().st_size - 24) / 18 for path in tmp_path.glob("new/*")}

    assert await frames_in_files_after(23) == {"bus.1.pcap": 10, "bus.pcap": 3}
    assert await frames_in_files_after(1) == {"bus.1.pcap": 3, "bus.pcap": 1}


async def test_a_failing_disk_is_an_alarm_and_the_bus_goes_on(
    tmp_path, monkeypatch, autojump_clock
):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_pcap, "_record", full)
    line, reporter = Line(), taktlog.Reporter()
    end = line.end(capture=tmp_path / "bus.pcap")
    async with end.connect(SDLC, reporter) as link, line.end().listen() as device:
        for _ in range(5):
            await link.send(SNRM)
            assert device.poll() == SNRM
    assert "No space left" in reporter.alarms["capture"]
    assert reporter.counters["uncaptured_frames"] == 5
