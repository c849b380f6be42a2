import socket

import pytest
import trio

import taktlog
from taktlog.hdlc import SDLC

FRAME = SDLC.wrap(b"\x01\x73")


def udp(address):
    return taktlog.Plugins(["udp"]).build(taktlog.Transport, {"type": "udp", "address": address})


async def test_an_absent_peer_is_silence_and_costs_no_later_frame():
    with trio.socket.socket(type=socket.SOCK_DGRAM) as device:
        await device.bind(("127.0.0.1", 0))
        await device.connect(device.getsockname())  # it keeps its port, and refuses all others
        async with udp(f"127.0.0.1:{device.getsockname()[1]}").connect() as master:
            await master.send(FRAME)
            assert master.poll() is None
            await master.send(FRAME)  # its refusal is still pending at the next send
            await device.connect(master._socket.getsockname())
            await master.send(last := SDLC.wrap(b"last"))
            with trio.fail_after(60):
                while await device.recv(100) != last:
                    pass


async def test_a_master_hears_only_its_peer_and_a_device_answers_the_last_speaker():
    async with (
        udp("localhost:0").listen() as device,
        udp(device.address).connect() as first,
        udp(device.address).connect() as second,
    ):
        await device.send(FRAME)  # to nobody
        with socket.socket(type=socket.SOCK_DGRAM) as stranger:
            stranger.sendto(b"stranger", second._socket.getsockname())
        for master in (first, second):
            await master.send(FRAME)
            assert await device.receive() == FRAME
        await device.send(FRAME)
        assert (await second.receive(), first.poll()) == (FRAME, None)


async def test_a_port_in_use_is_named():
    async with udp(":0").listen() as first:
        with pytest.raises(OSError, match=f"in use: '{first.address}'"):
            async with udp(first.address).listen():
                pass
