import os
import termios

import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from integration.stand_ins import pty, serial_cable
from taktlog.hdlc import REMOTE_IO, SDLC
from taktlog_plugins.serial._stuffing import Unstuffer, stuff

FRAME = SDLC.enclose(bytes.fromhex("7e 7d 0a 11 03"))
STUFFED = bytes.fromhex("7e 7d5e 7d5d 0a 11 03 7e")
contents = st.lists(st.sampled_from(b"\x7e\x7d\x5e\x5d\0") | st.integers(0, 255), min_size=4)


def serial(device, **settings):
    table = {"type": "serial", "device": str(device), **settings}
    return taktlog.Plugins(["serial"]).build(taktlog.Transport, table)


@given(st.sampled_from([SDLC, REMOTE_IO]), st.lists(contents), st.binary(), st.integers(1, 40))
def test_frames_are_found_after_any_garbage_and_in_any_pieces(framing, contents, garbage, step):
    frames = [framing.enclose(bytes(content)) for content in contents]
    stream = b"".join(stuff(frame, framing) for frame in frames)
    reader = Unstuffer(framing)
    reader.feed(garbage + b"\x7e")
    pieces = (stream[at : at + step] for at in range(0, len(stream), step))
    assert [frame for piece in pieces for frame in reader.feed(piece)] == frames


@pytest.mark.parametrize("step", [1000, 10**6])
@pytest.mark.parametrize("bad", [b"no flag", b"~aborted}", b"~ab", b"~" + bytes(20_000)], ids=len)
def test_unbegun_aborted_short_and_endless_frames_are_dropped(bad, step):
    reader, stream = Unstuffer(SDLC), bad + STUFFED
    pieces = (stream[at : at + step] for at in range(0, len(stream), step))
    assert [frame for piece in pieces for frame in reader.feed(piece)] == [FRAME]


async def test_the_bytes_and_settings_on_a_pty():
    with pty() as (far, device):
        async with serial(device, bit_rate=57_600, stop_bits=2).connect() as link:
            _, _, control, _, speed, *_ = termios.tcgetattr(far)
            assert (speed, control & termios.CSTOPB) == (termios.B57600, termios.CSTOPB)
            await link.send(FRAME)
            assert os.read(far, 100) == STUFFED
            assert link.poll() is None
            os.write(far, STUFFED)
            assert await link.receive() == FRAME


async def test_an_echo_is_dropped_but_an_answer_that_is_the_same_is_not():
    async with (
        serial_cable(echo=True) as (one, other),
        serial(one, echo=True).connect() as master,
        serial(other, echo=True).listen() as device,
    ):
        await master.send(FRAME)
        await device.send(await device.receive())
        await device.send(last := SDLC.wrap(b"last"))
        assert [await master.receive(), await master.receive()] == [FRAME, last]
        assert device.poll() is None


async def test_a_device_that_is_unplugged_is_an_error():
    far, near = os.openpty()
    async with serial(os.ttyname(near)).connect() as link:
        os.close(near)
        os.close(far)
        with trio.fail_after(60), pytest.raises(OSError):
            await link.receive()


async def test_what_cannot_be_opened_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pty() as (_, device):
        async with serial(device).connect():
            for path, words in (
                (tmp_path / "absent", "No such file"),
                (tmp_path / "file", "not usable as this serial port"),
                (device, "another program has it open"),
            ):
                with pytest.raises(OSError, match=words) as error:
                    async with serial(path).connect():
                        pass
                assert error.value.filename == str(path)
