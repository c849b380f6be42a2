import ctypes
import shutil
import struct
import subprocess
import termios
from pathlib import Path

import pytest

import taktlog
from integration.stand_ins import pty, synclink_adapters
from taktlog.hdlc import REMOTE_IO, SDLC
from taktlog_plugins.synclink import _kernel as kernel
from tests.support import require


def synclink(device="/dev/ttySLG0", **settings):
    table = {"type": "synclink", "device": device, **settings}
    return taktlog.Plugins(["synclink"]).build(taktlog.Transport, table)


def test_the_constants_and_the_structure_are_those_of_the_kernels_header():
    require(shutil.which("cc"), "a C compiler")
    require(Path("/usr/include/linux/synclink.h").exists(), "linux/synclink.h")
    facts = {name: value for name, value in vars(kernel).items() if name.isupper()}
    facts["sizeof(MGSL_PARAMS)"] = ctypes.sizeof(kernel.Params)
    for name, _ in kernel.Params._fields_:
        facts[f"offsetof(MGSL_PARAMS, {name})"] = getattr(kernel.Params, name).offset
        facts[f"sizeof(((MGSL_PARAMS *) 0)->{name})"] = getattr(kernel.Params, name).size
    headers = "stddef.h", "linux/ioctl.h", "linux/tty.h", "linux/synclink.h"
    source = [f"#include <{header}>" for header in headers]
    source += [f'_Static_assert({fact} == {value}UL, "{fact}");' for fact, value in facts.items()]
    command = ["cc", "-fsyntax-only", "-x", "c", "-"]
    done = subprocess.run(command, input="\n".join(source), text=True, capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("framing", "clock", "flags", "encoding", "preamble"),
    [
        (SDLC, "recovered", 0x2980, 3, 1),
        (SDLC, "pair", 0x0880, 0, 0),
        (REMOTE_IO, "recovered", 0x2980, 3, 2),
    ],
)
async def test_the_adapter_is_set_up(monkeypatch, framing, clock, flags, encoding, preamble):
    with synclink_adapters(monkeypatch) as (_, requests):
        async with synclink(bit_rate=62_500, clock=clock).connect(framing):
            params = requests[kernel.MGSL_IOCSPARAMS]
    assert requests[termios.TIOCSETD] == struct.pack("i", 13)
    assert (params.mode, params.clock_speed, params.crc_type) == (2, 62_500, 0)
    assert (params.flags, params.encoding, params.preamble) == (flags, encoding, preamble)


async def test_each_read_and_write_is_one_frame_without_its_flags(monkeypatch):
    with synclink_adapters(monkeypatch) as ((_, far), _):
        async with synclink().connect() as link:
            await link.send(SDLC.wrap(b"\x01\x73"))
            assert far.recv(100) == bytes.fromhex("01738357")
            far.send(bytes.fromhex("033f5bec"))
            assert SDLC.unwrap(await link.receive()) == b"\x03\x3f"
            far.close()
            with pytest.raises(OSError, match="hung up"):
                await link.receive()


async def test_an_ordinary_port_is_refused():
    with pty() as (_, device), pytest.raises(OSError, match="not a SyncLink adapter"):
        async with synclink(device).connect():
            pass
