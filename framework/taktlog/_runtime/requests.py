"""Requests from a command to a source of a running deployment, over a Unix socket."""

import contextlib
import hashlib
import json
import os
import socket
from pathlib import Path
from typing import Any

import trio

from taktlog._errors import TaktlogError
from taktlog._live import live_path
from taktlog._source import Port

_MAX_BYTES = 2**20
_TIMEOUT_SECONDS = 15


def _address(live: Path, source: str) -> Path:
    return live / f"{hashlib.sha256(source.encode()).hexdigest()[:16]}.sock"


async def serve(live: Path, port: Port, task_status: trio.TaskStatus[None]) -> None:
    async def answer(stream: trio.SocketStream) -> None:
        with trio.move_on_after(_TIMEOUT_SECONDS), contextlib.suppress(trio.BrokenResourceError):
            data = b""
            while len(data) <= _MAX_BYTES and (more := await stream.receive_some()):
                data += more
            try:
                if port.on_request is None:
                    raise TaktlogError(f'source "{port.name}" takes no requests')
                reply = {"reply": await port.on_request(json.loads(data))}
            except (TaktlogError, ValueError) as error:
                await stream.send_all(json.dumps({"error": str(error)}).encode())
            else:
                await stream.send_all(json.dumps(reply).encode())

    path = _address(live, port.name)
    path.unlink(missing_ok=True)
    listener = trio.socket.socket(socket.AF_UNIX)
    await listener.bind(str(path))
    path.chmod(0o600)  # a request can enable outputs
    listener.listen()
    task_status.started()
    await trio.serve_listeners(answer, [trio.SocketListener(listener)])


def send_to(live: Path, source: str, request: dict[str, Any]) -> dict[str, Any]:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_TIMEOUT_SECONDS)
        try:
            connection.connect(str(_address(live, source)))
            connection.sendall(json.dumps(request).encode())
            connection.shutdown(socket.SHUT_WR)
            with connection.makefile("rb") as file:
                answer = json.loads(file.read(_MAX_BYTES))
        except (OSError, ValueError) as error:
            raise TaktlogError(
                f'source "{source}" does not answer ({getattr(error, "strerror", None) or error}); '
                "is the deployment running, as this user?"
            ) from None
    if "error" in answer:
        raise TaktlogError(answer["error"])
    return dict(answer["reply"])


def send_request(
    deployment: str | os.PathLike[str], source: str, request: dict[str, Any]
) -> dict[str, Any]:
    """Ask a source of the running deployment that has this file. Blocks; see `Port.on_request`."""
    return send_to(live_path(Path(deployment)), source, request)
