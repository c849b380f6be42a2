"""The emulator as trio sees it. The server and the mill run on an asyncio loop of their own."""

import asyncio
import collections
import contextlib
import logging
import os
import threading
import time
from collections.abc import AsyncIterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import trio

import taktlog
from taktlog import aio
from taktlog_emulators.sinumerik._catalogue import CATALOGUE, Item, find_item
from taktlog_emulators.sinumerik._control import MODELS, Control
from taktlog_emulators.sinumerik._faults import check_fault
from taktlog_emulators.sinumerik._mill import STEP_MS
from taktlog_emulators.sinumerik._server import Server, reserve_port, url_of
from taktlog_plugins.opc._certificates import Identity, generate_identity, keep_identity

_MAX_CATCH_UP_SECONDS = 15
_NAMESPACE_SHIFTS = 3


def known_item(name: str) -> Item:
    if item := find_item(name):
        return item
    known = taktlog.suggest(name.partition("[")[0], CATALOGUE, "variables")
    raise taktlog.InputError(f'the control has no item "{name}"; {known}')


class Emulator:
    """A running control, as `serve` gives it."""

    def __init__(
        self, loop: aio.Loop, control: Control, identity: Identity | None, host: str, port: int
    ) -> None:
        self._loop, self._control, self._identity = loop, control, identity
        self._host, self._port = host, port
        self._server: Server | None = None
        self._switching = asyncio.Lock()
        self._thawed = threading.Event()
        self._thawed.set()
        self._starts = 0

    @property
    def url(self) -> str:
        return url_of(self._host, self._port)

    @property
    def sessions(self) -> int:
        """How many are open now."""
        return len(server.services.sessions) if (server := self._server) else 0

    @property
    def counters(self) -> collections.Counter[str]:
        """Totals: sessions, refused_sessions, oversized_requests, writes, notifications."""
        return collections.Counter(dict(self._control.counters))

    @contextlib.asynccontextmanager
    async def fault(self, kind: str, item: str | None = None) -> AsyncIterator[None]:
        """The fault holds while the block runs. docs/opc.md lists the kinds."""
        check_fault(kind, item)
        key = kind, None if item is None else known_item(item)
        try:
            await self._switch(key, +1)
            yield
        finally:
            await self._switch(key, -1)

    async def _switch(self, key: tuple[str, Item | None], change: int) -> None:
        """What begins or ends during a freeze takes effect at the thaw."""

        async def apply() -> None:
            async with self._switching:
                await self._apply_faults()

        self._control.faults = self._control.faults + collections.Counter({key: change})
        if not self._control.has("freeze"):
            self._thawed.set()
            with trio.CancelScope(shield=True):
                await self._loop.run(apply)
        elif self._thawed.is_set():
            # Holding the loop's thread stops everything, while the sockets stay open.
            self._thawed.clear()
            self._machining.get_loop().call_soon_threadsafe(self._thawed.wait)

    async def _apply_faults(self) -> None:
        control = self._control
        control.mill.wearing = control.has("wear")
        if control.has("restart"):
            await self._power_off()
            return
        if self._server is None:
            server = Server(control, self._identity)
            shift, self._starts = self._starts % _NAMESPACE_SHIFTS, self._starts + 1
            await server.listen(self._host, self._port, shift)
            self._server = server
        services = self._server.services
        services.max_connections = 0 if control.has("cut") else 1000
        if control.has("cut"):
            services.cut()
        if control.has("expire"):
            await services.end_sessions()

    async def _power_off(self) -> None:
        if server := self._server:
            self._server = None
            await server.power_off()

    async def _start(self) -> None:
        await self._apply_faults()
        self._machining = asyncio.create_task(self._machine())

    async def _machine(self) -> None:
        """Steps that are late are made up for, so that a busy host costs no sample."""
        due, control = time.monotonic(), self._control
        while True:
            due = max(due + STEP_MS / 1000, time.monotonic() - _MAX_CATCH_UP_SECONDS)
            await asyncio.sleep(due - time.monotonic())
            control.step(datetime.now(UTC) - timedelta(seconds=time.monotonic() - due))
            for items in self._server.services.sampled() if self._server else ():
                items.sample()


@contextlib.asynccontextmanager
async def serve(
    listen: str = "127.0.0.1:0",
    *,
    model: str = "828D",
    login: tuple[str, str] | None = None,
    encryption: bool = True,
    certificates: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> AsyncIterator[Emulator]:
    """Run a control of a `model` (828D, 840D or unlimited) while the block runs.

    With a `login` (user and password) nobody else may read. The server's certificate is kept in
    the folder `certificates`; without one it is new at each call.
    """
    host, port = taktlog.parse_address(listen)
    limits = {name.lower(): limits for name, limits in MODELS.items()}.get(model.lower())
    if limits is None:
        raise taktlog.InputError(f'no model "{model}"; {taktlog.suggest(model, MODELS, "models")}')
    identity = None
    if encryption:
        identity = (
            keep_identity(Path(certificates), "sinumerik")
            if certificates
            else generate_identity("sinumerik")
        )
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # it logs each refusal as an error
    with reserve_port(host, port) as port:
        async with aio.open_loop() as loop:
            emulator = Emulator(loop, Control(limits, login, seed), identity, host, port)
            try:
                await loop.run(emulator._start)
                yield emulator
            finally:
                with trio.CancelScope(shield=True):
                    await loop.run(emulator._power_off)
