"""The commands `scan`, `info`, `read` and `write`."""

import contextlib
import re
from pathlib import Path
from typing import Any

import taktlog
from taktlog import terminal
from taktlog_plugins.bitbus import _messages as messages
from taktlog_plugins.bitbus._cell import Cell
from taktlog_plugins.bitbus._live import show
from taktlog_plugins.bitbus._master import Master
from taktlog_plugins.bitbus._messages import parse_node, parse_number
from taktlog_plugins.bitbus._records import Place
from taktlog_plugins.bitbus._remote import RemoteNode
from taktlog_plugins.bitbus._session import Session
from taktlog_plugins.bitbus._tools import counted, print_columns, warn
from taktlog_plugins.bitbus.errors import BitbusError, Refused

_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_COLUMNS = "node", "name", "version", "longest message", "tasks"


async def _describe(node: RemoteNode) -> list[str]:
    """A row under _COLUMNS. Older firmware does not know every order."""
    identity, tasks = ["?", "?", "?"], "?"
    with contextlib.suppress(Refused):
        info = await node.info()
        identity = [info.name, info.version, str(info.max_message or "?")]
    with contextlib.suppress(Refused):
        ids = await node.function_ids()
        tasks = " ".join(f"{task}:0x{id_:02X}" for task, id_ in enumerate(ids) if id_)
    return [f"0x{node.address:02X}", *identity, tasks]


def scan(session: Session, first: str, last: str) -> None:
    addresses = range(parse_node(first, "--first"), parse_node(last, "--last") + 1)
    if not addresses:
        raise taktlog.InputError("--first is above --last; swap them")

    async def work(master: Master) -> list[list[str]]:
        rows = []
        for address in addresses:
            for _ in range(session.retries + 1):
                if await master.probe(address):
                    try:
                        rows.append(await _describe(master.node(address)))
                    except BitbusError:
                        rows.append([f"0x{address:02X}", *"????"])
                    break
            advance(1)
        return rows

    with terminal.progress("scanning", len(addresses)) as advance:
        rows = session.run(work)
    if late := session.reporter.counters.get("ignored_frames"):
        warn([f"{counted(late, 'answer')} came late, so nodes may be missing; raise --timeout"])
    if not rows:
        raise taktlog.TaktlogError("no node answers; check the cable, or raise --timeout")
    print_columns([_COLUMNS, *rows])


class Target:
    """The place that a command's options name. Raises InputError."""

    def __init__(
        self,
        cell: Path | None,
        node: str | None,
        variable: str | None = None,
        address: str | None = None,
        space: str = "external",
        max_message: str | None = None,
    ) -> None:
        self._cell, self._space = None if cell is None else Cell.load(cell), space
        self._place: Place | None = None
        self._address = None if address is None else parse_number(address, "--address")
        record = self._cell.nodes.get(node or "") if self._cell else None
        if variable is not None:
            if self._cell is None or node or address or space != "external":
                raise taktlog.InputError(
                    "--variable needs --cell FILE, and stands for --node, --address and --space"
                )
            self._place = self._cell.find_variable(variable)
            record, self._address = self._place.node, self._place.variable.address
        if record:
            self._node = record.address
        elif node is None:
            raise taktlog.InputError("add --node and --address, or --cell and --variable")
        elif self._cell and not node[:1].isdigit():
            self._node = self._cell.find_node(node).address
        else:
            self._node = parse_node(node, "--node")
        usual = record.max_message if record else messages.SHORT_MESSAGE
        self._longest = parse_number(max_message, "--max-message") if max_message else usual

    def info(self, session: Session) -> None:
        row = session.run(lambda master: _describe(master.node(self._node)), self._cell)
        print_columns(list(zip(_COLUMNS, row, strict=True)))

    def _span(self, length: int) -> range:
        if self._address is None:
            raise taktlog.InputError("add --address, as in --address 0x300")
        end = messages.MEMORY_BYTES if self._space in ("external", "code") else 256
        messages.check_range("--address: the address", self._address, 0, end - 1)
        messages.check_range("from there on, the length", length, 1, end - self._address)
        return range(self._address, self._address + length)

    def read(self, session: Session, length: str | None) -> None:
        if self._place and length is not None:
            raise taktlog.InputError("a variable has its own length; remove --length")
        size = 1 if length is None else parse_number(length, "--length")
        span = self._span(self._place.variable.size if self._place else size)

        async def work(master: Master) -> bytes:
            node = master.node(self._node, self._longest)
            if pairs := {"internal": node.read_internal, "io": node.read_io}.get(self._space):
                return bytes((await pairs(span)).values())
            upload = node.read_code if self._space == "code" else node.read_memory
            return await upload(span.start, len(span))

        data = session.run(work, self._cell)
        text = show(self._place.decode(data)) if self._place else data.hex(" ").upper()
        print(terminal.printable(text))

    def write(self, session: Session, words: list[str]) -> None:
        data = self._place.encode(_value(self._place, words)) if self._place else _bytes(words)
        span = self._span(len(data))

        async def work(master: Master) -> None:
            node = master.node(self._node, self._longest)
            if pairs := {"internal": node.write_internal, "io": node.write_io}.get(self._space):
                await pairs(dict(zip(span, data, strict=True)))
            else:
                download = node.write_code if self._space == "code" else node.write_memory
                await download(span.start, data)

        session.run(work, self._cell)


def _split(words: list[str]) -> list[str]:
    return " ".join(words).replace(",", " ").lower().split()


def _bytes(words: list[str]) -> bytes:
    data = b""
    for word in _split(words):
        if not (match := re.fullmatch(r"(?:0x)?((?:[0-9a-f]{2})+|[0-9a-f])", word)):
            raise taktlog.InputError(f'"{word:.40}" is not hexadecimal bytes; write 70 71 7F')
        data += bytes.fromhex(match[1].zfill(2))
    return data


def _value(place: Place, words: list[str]) -> Any:
    declared = place.variable.declared
    if declared.base == "STRING":
        return " ".join(words)
    try:
        if declared.base == "BOOL":
            values: list[Any] = [_TRUTH[word] for word in _split(words)]
        elif declared.base.endswith("REAL"):
            values = [float(word) for word in _split(words)]
        else:
            values = [int(word, 16 if "0x" in word else 10) for word in _split(words)]
    except (KeyError, ValueError):
        values = []
    if len(values) != (declared.count or 1):
        raise taktlog.InputError(
            f'{place.name} has the type {declared.type} and cannot hold "{" ".join(words):.60}"'
        )
    return values if declared.count else values[0]
