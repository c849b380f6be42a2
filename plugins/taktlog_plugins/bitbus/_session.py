"""A command's way to the bus."""

import contextlib
import tomllib
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from typing import Any, TypeVar

import trio

import taktlog
from taktlog_plugins.bitbus._cell import Cell
from taktlog_plugins.bitbus._master import Master
from taktlog_plugins.bitbus._tools import parse_time

T = TypeVar("T")


class Session:
    """Made from a command's options. Raises InputError."""

    def __init__(
        self,
        connect: str | None,
        transport: str | None,
        capture: Path | None,
        timeout: str,
        retries: int,
    ) -> None:
        self._timeout_ns, self.retries = parse_time("--timeout", timeout), retries
        self.reporter = taktlog.Reporter()
        if (connect is None) == (transport is None):
            raise taktlog.InputError("give either --connect HOST:PORT or --transport")
        table = _table(transport) if transport is not None else {"type": "udp", "address": connect}
        if capture:
            table["capture"] = str(capture)
        try:
            plugins = taktlog.Plugins([str(table.get("type", "udp"))])
            self._transport = plugins.build(taktlog.Transport, table)
            self._transport.check(taktlog.Outline(Path.cwd(), None, {}, {}, {}))
        except taktlog.InputError as error:
            key = "".join(f"{key}: " for key in getattr(error, "keys", ()))
            place = f"--transport: {key}" if connect is None else "--connect: "
            raise taktlog.InputError(
                f"{'--' + key if key == 'capture: ' else place}{error}"
            ) from None

    @contextlib.asynccontextmanager
    async def open(self, cell: Cell | None) -> AsyncIterator[Master]:
        # Without a cell file the bit rate is unknown, so allow for the slowest.
        bit_rate = cell.bit_rate if cell else 62_500
        async with self._transport.connect(reporter=self.reporter) as link:
            yield Master(
                link,
                timeout_ns=self._timeout_ns,
                retries=self.retries,
                reply_timeout_ns=max(10 * self._timeout_ns, 500_000_000),
                bit_rate=bit_rate,
                reporter=self.reporter,
                eager=True,
            )

    def run(self, work: Callable[[Master], Awaitable[T]], cell: Cell | None = None) -> T:
        async def main() -> T:
            async with self.open(cell) as master:
                return await work(master)

        return trio.run(main)


def _table(text: str) -> dict[str, Any]:
    try:
        table: dict[str, Any] = tomllib.loads(f"t = {{{text.strip().strip('{}')}}}")["t"]
    except (ValueError, RecursionError):
        raise taktlog.InputError(
            """--transport: write a TOML table, as in '{type="serial", device="/dev/ttyUSB0"}'"""
        ) from None
    return table
