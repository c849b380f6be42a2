import fcntl
import os
import struct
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
TIOCGRS485, TIOCSRS485 = 0x542E, 0x542F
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


@pytest.mark.parametrize(
    ("parity", "flags", "bits"),
    [("none", 0, 10), ("even", termios.PARENB, 11), ("odd", termios.PARENB | termios.PARODD, 11)],
)
async def test_parity_is_set_and_takes_its_time(parity, flags, bits, monkeypatch, mock_clock):
    asked = []  # a pty has no parity, and forgets the flag
    monkeypatch.setattr(termios, "tcsetattr", lambda _, when, settings: asked.append(settings[2]))
    mock_clock.autojump_threshold = 0
    with pty() as (_, device):
        async with serial(device, bit_rate=9600, parity=parity).connect() as link:
            await link.send(FRAME)
    assert asked[-1] & (termios.PARENB | termios.PARODD | termios.CSIZE) == flags | termios.CS8
    assert trio.current_time() == pytest.approx(len(STUFFED) * bits / 9600)


async def test_a_port_that_refuses_a_setting_says_so(monkeypatch):
    def refuse(*_):
        raise termios.error(22, "Invalid argument")

    with pty() as (_, device), pytest.raises(OSError, match=r"refuses this .*`parity`"):
        monkeypatch.setattr(termios, "tcsetattr", refuse)
        async with serial(device, parity="even").connect():
            pass


@pytest.mark.parametrize("rs485", [False, True])
async def test_in_rs485_mode_the_kernel_raises_rts_only_while_it_sends(rs485, monkeypatch):
    modes, lines, real_ioctl = [], {}, fcntl.ioctl

    def ioctl(descriptor, request, argument):
        """A driver that has modem lines and an RS-485 mode, as a pty has not."""
        if request == TIOCSRS485:
            modes.append(argument[0])
        elif request in (termios.TIOCMBIS, termios.TIOCMBIC):
            lines[struct.unpack("I", argument)[0]] = request == termios.TIOCMBIS
        elif request != TIOCGRS485:
            real_ioctl(descriptor, request, argument)

    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    with pty() as (far, device):
        async with serial(device, rs485=rs485).connect() as link:
            await link.send(FRAME)
            assert os.read(far, 100) == STUFFED
    # SER_RS485_ENABLED and RTS_ON_SEND, without RTS_AFTER_SEND and RX_DURING_TX.
    assert (modes, lines[termios.TIOCM_RTS]) == (([0b11], False) if rs485 else ([], True))


async def test_a_port_without_an_rs485_mode_says_so():
    with pty() as (_, device), pytest.raises(OSError, match="no RS-485 mode; remove `rs485`"):
        async with serial(device, rs485=True).connect():
            pass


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
                (tmp_path / "file", "not a serial port"),
                (device, "another program has it open"),
            ):
                with pytest.raises(OSError, match=words) as error:
                    async with serial(path).connect():
                        pass
                assert error.value.filename == str(path)
