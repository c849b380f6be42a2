"""The conformance suite, over every built-in transport and the emulated line."""

import pytest

import taktlog
from integration.stand_ins import serial_cable, synclink_adapters
from taktlog.hdlc import REMOTE_IO, SDLC
from taktlog.testing import check_transport
from taktlog_emulators.line import Line

pytestmark = pytest.mark.parametrize("framing", [SDLC, REMOTE_IO], ids=["sdlc", "remote-io"])


def build(type_name, **settings):
    return taktlog.Plugins([type_name]).build(taktlog.Transport, {"type": type_name, **settings})


@pytest.mark.parametrize("captured", [False, True])
async def test_udp(framing, captured, tmp_path):
    capture = {"capture": str(tmp_path / "bus.pcap")} if captured else {}
    device = build("udp", address="127.0.0.1:0")
    await check_transport(
        device, lambda link: build("udp", address=link.address, **capture), framing
    )


async def test_serial(framing):
    async with serial_cable() as devices:
        ends = [build("serial", device=device, bit_rate=1_000_000) for device in devices]
        await check_transport(*ends, framing)


async def test_synclink(framing, monkeypatch):
    with synclink_adapters(monkeypatch):
        ends = [build("synclink", device=f"/dev/ttySLG{number}") for number in range(2)]
        await check_transport(*ends, framing)


async def test_the_emulated_line(framing, autojump_clock):
    line = Line()
    await check_transport(line.end(), line.end(), framing)
