"""A group during one session: its items are found, then polled or subscribed. Runs on asyncio."""

import abc
import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

from asyncua import ua

from taktlog_plugins.opc import _values
from taktlog_plugins.opc._session import Session, content
from taktlog_plugins.opc._settings import GroupPlan, parse_deadband
from taktlog_plugins.opc._updates import Updates

logger = logging.getLogger(__name__)
RETRY_SECONDS = 2.0


class Post(Protocol):
    async def __call__(self, function: Callable[..., object], /, *arguments: Any) -> None:
        """Have trio's thread make this call, after those posted before."""


class Reader(abc.ABC):
    """An item is known by its position in the group, and is either in `nodes` or missing."""

    def __init__(self, group: GroupPlan, session: Session, updates: Updates, post: Post) -> None:
        self.group, self.session, self.updates, self.post = group, session, updates, post
        self.nodes: dict[int, ua.NodeId] = {}
        self._names = [item.name for item in group.items]

    @abc.abstractmethod
    async def run(self) -> None:
        """Deliver until cancelled. Raises if the session has failed."""

    async def search(self) -> None:
        """Look for the missing items, and learn the types and ranges of those that are there."""
        items, session = self.group.items, self.session
        missing = [at for at in range(len(items)) if at not in self.nodes]
        nodes = [session.find(items[at].address) for at in missing]
        found, types, refused = {}, {}, {}
        for at, node, reading in zip(missing, nodes, await session.read(nodes), strict=True):
            if _values.is_unreadable(status := _values.status_of(reading)) or node is None:
                refused[at] = status
            else:
                session.remember(items[at].address)
                found[at] = node
                types[at] = None if _values.is_bad(status) else _values.convert(reading.Value)[0]
        untyped = [at for at, type_ in types.items() if type_ is None]
        declared = await session.read([found[at] for at in untyped], ua.AttributeIds.DataType)
        types.update(zip(untyped, map(_values.declared_type, map(content, declared)), strict=True))
        await self.post(self.updates.expect, {self._names[at]: types[at] for at in types})
        await self._set_deadbands(found)
        await self.refuse(refused)
        self.nodes |= found

    async def _set_deadbands(self, found: dict[int, ua.NodeId]) -> None:
        """The client filters: servers refuse the filter, ignore it, or let a slow drift through."""
        size, percent = parse_deadband(self.group.deadband)
        deadbands = dict.fromkeys(found, size)
        if percent and size:
            stated = await self.session.read_ranges(list(found.values()))
            for at, own in zip(found, stated, strict=True):
                low, high = self.group.items[at].range or own or (0, 0)
                deadbands[at] = size / 100 * (high - low) if 0 < high - low < math.inf else 0
                if not deadbands[at]:
                    message = '"%s" has no range, so all its changes are kept; give it a range'
                    logger.info(message, self._names[at])
        await self.post(
            self.updates.set_deadbands, {self._names[at]: deadbands[at] for at in found}
        )

    async def refuse(self, statuses: dict[int, int]) -> None:
        """Count these items as missing."""
        refusals = {}
        for at, status in statuses.items():
            self.nodes.pop(at, None)
            reason = self.session.why(self.group.items[at].address, status)
            refusals[self._names[at]] = status, reason
        if refusals:
            await self.post(self.updates.refuse, refusals)

    async def read_all(self) -> list[tuple[int, ua.DataValue]]:
        nodes = dict(self.nodes)
        return list(zip(nodes, await self.session.read(list(nodes.values())), strict=True))

    async def deliver(self, readings: Sequence[tuple[int, ua.DataValue]]) -> None:
        await self.post(self.updates.take, [(self._names[at], value) for at, value in readings])
        await self.refuse(unreadable(dict(readings).items()))


def unreadable(readings: Iterable[tuple[int, ua.DataValue]]) -> dict[int, int]:
    statuses = ((at, _values.status_of(reading)) for at, reading in readings)
    return {at: status for at, status in statuses if status and _values.is_unreadable(status)}


class PolledReader(Reader):
    """Reads all items once in each period."""

    async def run(self) -> None:
        period = self.group.update_rate_ns / 1e9
        due = searched = time.monotonic()
        while True:
            if time.monotonic() - searched >= RETRY_SECONDS:
                searched = time.monotonic()
                await self.search()
            await self.deliver(await self.read_all())
            missed = max(0, int((time.monotonic() - due) / period))
            if missed:
                await self.post(self.updates.port.count, "missed_polls", missed)
            due += (1 + missed) * period
            await asyncio.sleep(due - time.monotonic())
