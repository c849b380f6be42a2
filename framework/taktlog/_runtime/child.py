"""The start of every child process: `python -m taktlog._runtime.child ROLE NAME FD PARENT`."""

import contextlib
import importlib
import os
import signal
import socket
import sys

from taktlog._runtime import messages

_MODULES = {"exporter": "workers", "service": "workers", "source": "io", "writer": "embedded"}


def main() -> None:
    role, _, descriptor, parent = sys.argv[1:]
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    channel = socket.socket(fileno=int(descriptor))
    channel.set_inheritable(False)
    if (message := messages.receive(channel)) is None:
        return
    orders = {**message[1], "role": role, "parent": int(parent)}
    sys.path[:] = orders["sys_path"]
    code = importlib.import_module(f"taktlog._runtime.{_MODULES.get(role, role)}").main(
        channel, orders
    )
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(code)  # without waiting for a plugin's stuck threads


if __name__ == "__main__":
    main()
