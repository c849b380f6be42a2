"""Live values, from whichever process works a cell file's traffic list to the editor.

They pass through an abstract Unix socket named after the file, so nothing is left behind.
"""

import contextlib
import hashlib
import json
import math
import os
import socket
import struct
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import trio

_VERSION = 1
_TIMEOUT_SECONDS = 2
_MAX_BYTES = 16_000_000
_SHOWN_ELEMENTS = 16
_CREDENTIALS = struct.Struct("iII")


def _address(cell: Path) -> bytes:
    digest = hashlib.sha256(os.fsencode(os.path.realpath(cell))).hexdigest()[:24]
    return f"\0taktlog-bitbus-{os.getuid()}-{digest}".encode()


def _is_ours(peer: socket.socket | trio.SocketStream) -> bool:
    """An abstract socket has no permissions, so each end checks the other's user."""
    credentials = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return bool(_CREDENTIALS.unpack(credentials)[1] == os.getuid())


def show(value: Any) -> str:
    """A variable's value as people read it."""
    if isinstance(value, tuple | list):
        return " ".join(map(show, value))
    if isinstance(value, bool):
        return str(value).upper()
    return f"{value:.7g}" if isinstance(value, float) and math.isfinite(value) else str(value)


def _brief(value: Any) -> str | None:
    if isinstance(value, tuple) and len(value) > _SHOWN_ELEMENTS:
        return show(value[:_SHOWN_ELEMENTS]) + " …"
    return None if value is None else show(value)


async def serve_values(
    cell: Path, values: Callable[[], Mapping[str, Any]], alarms: Mapping[str, str]
) -> None:
    """Answer `read_values` until cancelled. If two masters share a file, the first one does."""

    async def answer(stream: trio.SocketStream) -> None:
        with trio.move_on_after(_TIMEOUT_SECONDS), contextlib.suppress(trio.BrokenResourceError):
            if _is_ours(stream):
                texts = {name: _brief(value) for name, value in values().items()}
                state = {"version": _VERSION, "values": texts, "alarms": dict(alarms)}
                await stream.send_all(json.dumps(state).encode())

    with trio.socket.socket(socket.AF_UNIX) as listener:
        try:
            await listener.bind(_address(cell))
        except OSError:
            return
        listener.listen()
        await trio.serve_listeners(answer, [trio.SocketListener(listener)])


def read_values(cell: Path) -> dict[str, Any]:
    """`running`, and if so `values` as texts (None if absent) and `alarms`. Blocks briefly."""
    with socket.socket(socket.AF_UNIX) as peer, contextlib.suppress(OSError, ValueError):
        peer.settimeout(_TIMEOUT_SECONDS)
        peer.connect(_address(cell))
        with peer.makefile("rb") as file:
            state = json.loads(file.read(_MAX_BYTES)) if _is_ours(peer) else {}
        if state.get("version") == _VERSION:
            return {"running": True, "values": state["values"], "alarms": state["alarms"]}
    return {"running": False, "values": {}, "alarms": {}}
