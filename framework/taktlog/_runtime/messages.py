"""Messages between a process and its children: a length, then a marshalled tuple.

They cross only a private socket pair between processes of one installation.
"""

import marshal
import os
import socket
import subprocess
import sys
from collections.abc import Iterable, Iterator
from typing import Any

Message = tuple[Any, ...]


def pack(*message: Any) -> bytes:
    data = marshal.dumps(message)
    return len(data).to_bytes(4, "little") + data


def unpack(buffer: bytearray) -> Iterator[Message]:
    """Take the whole messages off the front of a buffer."""
    while len(buffer) >= 4 and len(buffer) >= (end := 4 + int.from_bytes(buffer[:4], "little")):
        message = marshal.loads(buffer[4:end])
        del buffer[:end]
        yield message


def receive(channel: socket.socket) -> Message | None:
    """Block for one message, reading nothing past it. None if the peer has gone."""
    buffer = bytearray()
    while True:
        end = 4 + (int.from_bytes(buffer[:4], "little") if len(buffer) >= 4 else 0)
        try:
            data = channel.recv(end - len(buffer))
        except ConnectionError:
            return None
        if not data:
            return None
        buffer += data
        for message in unpack(buffer):
            return message


def spawn(
    role: str, name: str, descriptors: Iterable[int]
) -> tuple[subprocess.Popen[bytes], socket.socket]:
    """Start a child in its own process group, so that Ctrl-C reaches only its parent."""
    ours, theirs = socket.socketpair()
    with theirs:
        command = [sys.executable, "-P", "-m", "taktlog._runtime.child", role, name]
        process = subprocess.Popen(
            [*command, str(theirs.fileno()), str(os.getpid())],
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs.fileno(), *descriptors],
            process_group=0,
            env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ},
        )
    return process, ours
