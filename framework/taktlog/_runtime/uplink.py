"""A trio child's connection to the main process: orders in; status, logs and records out."""

import collections
import json
import logging
import os
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import trio

from taktlog._config.plan import Plan
from taktlog._errors import TaktlogError
from taktlog._reporter import Reporter, describe, logger
from taktlog._runtime import messages
from taktlog._runtime.signals import unwrapped

_MAX_WAITING_BYTES = 32 * 2**20
_ORPHAN_SECONDS = 1.5


class Uplink(logging.Handler):
    def __init__(self, channel: socket.socket) -> None:
        super().__init__()
        self._stream = trio.SocketStream(trio.socket.from_stdlib_socket(channel))
        self._token = trio.lowlevel.current_trio_token()
        self._waiting: collections.deque[bytes] = collections.deque()
        self._waiting_bytes = 0
        self._wake = trio.Event()
        self._closing = False
        self.reporter = Reporter()
        self.on_stop: Callable[[], None] = lambda: None

    @property
    def congested(self) -> bool:
        return self._waiting_bytes > _MAX_WAITING_BYTES

    def send(self, *message: Any) -> None:
        """Queue a message. Callers that could send without end look at `congested` first."""
        self._waiting.append(data := messages.pack(*message))
        self._waiting_bytes += len(data)
        self._wake.set()

    def emit(self, record: logging.LogRecord) -> None:
        if self.congested:
            self.reporter.count("dropped_log_lines")
        else:
            self._token.run_sync_soon(self.send, "log", record.levelno, self.format(record))

    def _send_status(self) -> None:
        reporter = self.reporter
        status = [dict(reporter.figures), dict(reporter.counters), list(reporter.alarms.values())]
        self.send("status", json.dumps(status, default=_plain))

    async def _report(self) -> None:
        while True:
            if not self.congested:
                self._send_status()
            await trio.sleep(0.2)

    async def _write(self) -> None:
        while self._waiting or not self._closing:
            if not self._waiting:
                await self._wake.wait()
                self._wake = trio.Event()
            data = b"".join(self._waiting)
            self._waiting.clear()
            try:
                await self._stream.send_all(data)
            except trio.BrokenResourceError:
                return
            self._waiting_bytes -= len(data)

    async def _read(self, work: trio.CancelScope) -> None:
        buffer = bytearray()
        try:
            async for data in self._stream:
                buffer += data
                for _ in messages.unpack(buffer):
                    self.on_stop()
        except trio.BrokenResourceError:
            pass
        work.cancel()

    async def serve(self, work: Callable[["Uplink"], Awaitable[None]]) -> int:
        """Run the child's work, and return its exit status."""
        code = 0
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._write)
            try:
                with unwrapped():
                    async with trio.open_nursery() as tasks:
                        tasks.start_soon(self._read, tasks.cancel_scope)
                        tasks.start_soon(self._report)
                        await work(self)
                        tasks.cancel_scope.cancel()
            except Exception as error:
                if not isinstance(error, TaktlogError | OSError):
                    logger.info("its traceback:", exc_info=error)
                self.send("failed", describe(error))
                code = 1
            await trio.sleep(0.001)  # lets the last log lines in
            self._closing = True
            self._send_status()
        return code


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _outlive_nobody(parent: int) -> None:
    """Ends the process when its parent has, even if a plugin blocks trio's thread."""
    while os.getppid() == parent:
        time.sleep(0.25)
    time.sleep(_ORPHAN_SECONDS)
    os._exit(1)


def run_child(
    channel: socket.socket,
    orders: dict[str, Any],
    work: Callable[[Uplink, Plan], Awaitable[None]],
) -> int:
    threading.Thread(target=_outlive_nobody, args=[orders["parent"]], daemon=True).start()

    async def planned(uplink: Uplink) -> None:
        await work(uplink, Plan(orders["data"], Path(orders["folder"]), orders["declared"]))

    async def main() -> int:
        uplink = Uplink(channel)
        logging.getLogger().addHandler(uplink)
        logging.captureWarnings(True)
        for name in ("taktlog", "taktlog_plugins", "taktlog_emulators"):
            logging.getLogger(name).setLevel(logging.INFO)
        return await uplink.serve(planned)

    return trio.run(main)
