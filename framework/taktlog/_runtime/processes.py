"""The main process's view of a child, and the restarting of those that may be restarted."""

import collections
import contextlib
import json
import math
import os
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Any

import trio

from taktlog._reporter import logger
from taktlog._runtime import messages

_MAX_BACKOFF_SECONDS = 5.0


class Child:
    """One child process. `on_message` gets the messages that are not about the child itself."""

    def __init__(
        self,
        role: str,
        name: str,
        orders: dict[str, Any],
        descriptors: Sequence[int] = (),
        on_message: Callable[..., None] = lambda *message: None,
    ) -> None:
        self.title = f'{role} "{name}"' if name else f"the {role} process"
        self._role, self._name, self._descriptors = role, name, descriptors
        self._orders = {**orders, "name": name, "sys_path": list(map(str, sys.path))}
        self._on_message = on_message
        self.ready, self.done, self._stopping = trio.Event(), trio.Event(), trio.Event()
        self.pid: int | None = None
        self.failure: str | None = None
        self.reported_failure: str | None = None
        self.killed = False
        self._restarts = 0
        self._figures: dict[str, Any] = {}
        self._alarms: list[str] = []
        self._counters: dict[str, int] = {}
        self._earlier_counters: collections.Counter[str] = collections.Counter()
        self._life = trio.CancelScope()

    def stop(self, within_seconds: float) -> None:
        """Send the child its one order (to stop; for the control task, to go), and set its end."""
        self._stopping.set()
        self._life.deadline = min(self._life.deadline, trio.current_time() + within_seconds)

    def go(self) -> None:
        self.stop(math.inf)

    def terminate(self) -> None:
        if self.pid is not None:
            os.kill(self.pid, signal.SIGTERM)

    async def run(self, restart: bool, on_death: Callable[[], None] = lambda: None) -> None:
        backoff = 0.1
        with self._life:
            while True:
                started = trio.current_time()
                await self._run_once()
                self.ready.set()
                if self.failure is None or not restart:
                    break
                on_death()
                # A worker still has to catch up; a source that is being stopped has no more to do.
                if self._stopping.is_set() and (self._role == "source" or backoff > 1):
                    break
                backoff = 0.1 if trio.current_time() - started > 30 else backoff
                logger.warning("%s: %s; restarting it in %.1f s", self.title, self.failure, backoff)
                await trio.sleep(backoff)
                backoff = min(2 * backoff, _MAX_BACKOFF_SECONDS)
                self._restarts += 1
        self.killed = self._life.cancelled_caught
        self.ready.set()
        self.done.set()

    async def _run_once(self) -> None:
        process, channel = messages.spawn(self._role, self._name, self._descriptors)
        self.pid, self.reported_failure = process.pid, None
        self._earlier_counters.update(self._counters)
        self._figures, self._counters, self._alarms = {}, {}, []
        try:
            async with (
                trio.SocketStream(trio.socket.from_stdlib_socket(channel)) as stream,
                trio.open_nursery() as nursery,
            ):
                nursery.start_soon(self._send_orders, stream)
                await self._listen(stream)
                nursery.cancel_scope.cancel()
        finally:
            # Its end of the channel closes as it exits. The group holds what it has started.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            self.pid = None
            with trio.CancelScope(shield=True):
                while process.poll() is None:
                    await trio.sleep(0.002)
        code = process.returncode
        death = f"killed by {signal.Signals(-code).name}" if code < 0 else f"exit status {code}"
        self.failure = self.reported_failure or (death if code else None)

    async def _send_orders(self, stream: trio.SocketStream) -> None:
        with contextlib.suppress(trio.BrokenResourceError):
            orders = {**self._orders, "restarted": self._restarts > 0}
            await stream.send_all(messages.pack("orders", orders))
            await self._stopping.wait()
            await self.ready.wait()
            await stream.send_all(messages.pack("now"))

    async def _listen(self, stream: trio.SocketStream) -> None:
        buffer = bytearray()
        with contextlib.suppress(trio.BrokenResourceError):
            while data := await stream.receive_some(2**18):
                buffer += data
                for kind, *content in messages.unpack(buffer):
                    if kind == "status":
                        self._figures, self._counters, self._alarms = json.loads(content[0])
                    elif kind == "log":
                        logger.log(content[0], "%s: %s", self.title, content[1])
                    elif kind == "ready":
                        self.failure = None
                        self.ready.set()
                    elif kind == "failed":
                        self.reported_failure = content[0]
                    else:
                        self._on_message(kind, *content)

    def status(self) -> dict[str, Any]:
        figures = dict(self._figures)
        state = figures.pop("state", "running" if self.ready.is_set() else "starting")
        if self.done.is_set():
            behind = self.killed and not self.failure and self._role in ("exporter", "service")
            state = "behind" if behind else "failed" if self.failure or self.killed else "stopped"
        elif self.failure:
            state = "restarting"
        counters = self._earlier_counters.copy()
        counters.update(self._counters)
        return {
            "state": state,
            "pid": self.pid,
            "restarts": self._restarts,
            "figures": figures,
            "counters": dict(counters),
            "alarms": self._alarms + ([self.failure] if self.failure else []),
        }
