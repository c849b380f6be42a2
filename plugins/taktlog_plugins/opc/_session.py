"""An open session: finding nodes, and requests cut to the server's limits. Runs on asyncio."""

import contextlib
import functools
import logging
import math
import urllib.parse
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any, TypeVar, cast

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

import taktlog
from taktlog_plugins.opc._connection import Connection
from taktlog_plugins.opc._items import Address
from taktlog_plugins.opc._settings import Server
from taktlog_plugins.opc._values import is_bad, status_of

logger = logging.getLogger(__name__)
Operation = TypeVar("Operation")
Result = TypeVar("Result")

_LIMITS = {
    "read": "MaxNodesPerRead",
    "monitor": "MaxMonitoredItemsPerCall",
    "browse": "MaxNodesPerBrowse",
    "translate": "MaxNodesPerTranslateBrowsePathsToNodeIds",
}
_MAX_OPERATIONS = 500
_ENVELOPE_BYTES = 512  # a request's headers, padding and signature
_TOO_MUCH = {
    ua.StatusCodes.BadTooManyOperations,
    ua.StatusCodes.BadRequestTooLarge,
    ua.StatusCodes.BadResponseTooLarge,
    ua.StatusCodes.BadEncodingLimitsExceeded,
}


def refusal(status: int) -> ua.DataValue:
    return ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(status)))


def node_id(identifier: Any, namespace: int = 0) -> ua.NodeId:
    return ua.NodeId(identifier, ua.Int16(namespace))


class Session:
    """`homes` outlives it: the URI that each namespace index meant when an item was first found."""

    def __init__(self, server: Server, connection: Connection, homes: dict[int, str]) -> None:
        self._server, self._homes = server, homes
        self.connection, self.services = connection, connection.services
        self.namespaces: list[str] = []
        self.published_at = -math.inf  # when a subscription was last heard, by time.monotonic
        self._limits = dict.fromkeys(_LIMITS, _MAX_OPERATIONS)

    async def start(self) -> None:
        await self.connection.open()
        await self.read_namespaces()
        names = [f"Server_ServerCapabilities_OperationLimits_{name}" for name in _LIMITS.values()]
        stated = await self.read([node_id(getattr(ua.ObjectIds, name)) for name in names])
        for kind, reading in zip(_LIMITS, stated, strict=True):
            if isinstance(limit := content(reading), int) and limit > 0:
                self._limits[kind] = min(self._limits[kind], limit)
        for index, uri in self._homes.items():
            if (moved := self._index(index)) != index:
                logger.info("the namespace %s has moved from ns=%d to ns=%d", uri, index, moved)

    async def read_namespaces(self) -> None:
        [reading] = await self.read([node_id(ua.ObjectIds.Server_NamespaceArray)])
        if isinstance(uris := content(reading), list):
            self.namespaces = uris

    def _index(self, namespace: int | str | None) -> int | None:
        if isinstance(namespace, int):
            home = self._homes.get(namespace)
            return self.namespaces.index(home) if home in self.namespaces else namespace
        uri = namespace or self._server.namespace
        spellings = (uri, urllib.parse.unquote(uri))
        return next((self.namespaces.index(s) for s in spellings if s in self.namespaces), None)

    def find(self, address: Address) -> ua.NodeId | None:
        """None while the server lacks the namespace."""
        index = self._index(address.namespace)
        return None if index is None else node_id(address.identifier, index)

    def remember(self, address: Address) -> None:
        """An item was found there, so its index follows that namespace from now on."""
        if isinstance(address.namespace, int) and address.namespace < len(self.namespaces):
            self._homes.setdefault(address.namespace, self.namespaces[address.namespace])

    def why(self, address: Address, status: int) -> str:
        """The reason why an item cannot be read."""
        name = ua.StatusCode(ua.UInt32(status)).name
        if self.find(address) is not None:
            return name
        uri = str(address.namespace or self._server.namespace)
        known = taktlog.suggest(uri, map(str, self.namespaces), "namespaces")
        advice = "" if address.namespace else "write a node id, or set the namespace; "
        return f'{name}: no namespace "{uri}"; {advice}{known}'

    async def in_parts(
        self,
        kind: str,
        operations: Sequence[Operation],
        send: Callable[[list[Operation]], Awaitable[list[Result]]],
    ) -> list[Result]:
        """Keeps to the stated limits, and halves a request that is refused all the same."""
        sizes = [len(struct_to_binary(operation)) for operation in operations]
        fitting = (self.connection.request_bytes - _ENVELOPE_BYTES) // max(sizes, default=1)
        results: list[Result] = []
        while len(results) < len(operations):
            part = list(operations[len(results) :][: max(1, min(self._limits[kind], fitting))])
            try:
                answers = await send(part)
            except ua.uaerrors.UaStatusCodeError as error:
                if error.code not in _TOO_MUCH or len(part) == 1:
                    raise
                self._limits[kind] = len(part) // 2
                continue
            if len(answers) != len(part):
                raise taktlog.TaktlogError(f"it gave {len(answers)} answers for {len(part)} items")
            results += answers
        return results

    async def read(
        self, nodes: Sequence[ua.NodeId | None], attribute: int = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        wanted = [ua.ReadValueId(node, ua.IntegerId(attribute)) for node in nodes if node]
        readings = iter(await self.in_parts("read", wanted, self._read))
        unknown = functools.partial(refusal, ua.StatusCodes.BadNodeIdUnknown)
        return [next(readings) if node else unknown() for node in nodes]

    async def _read(self, part: list[ua.ReadValueId]) -> list[ua.DataValue]:
        parameters = ua.ReadParameters(NodesToRead=part)
        parameters.TimestampsToReturn = ua.TimestampsToReturn.Source
        try:
            return await self.services.read(parameters)
        except ua.uaerrors.UaStatusCodeError as error:
            if error.code in _TOO_MUCH and len(part) == 1:  # one huge value fails only its item
                return [refusal(error.code)]
            raise

    async def read_ranges(self, nodes: Sequence[ua.NodeId]) -> list[tuple[float, float] | None]:
        """Each node's EURange, where it has one."""
        step = ua.RelativePathElement(
            ReferenceTypeId=node_id(ua.ObjectIds.HasProperty),
            IsInverse=cast(ua.Boolean, False),
            TargetName=ua.QualifiedName("EURange"),
        )
        paths = [ua.BrowsePath(node, ua.RelativePath([step])) for node in nodes]
        try:
            translate = self.services.translate_browsepaths_to_nodeids
            results = await self.in_parts("translate", paths, translate)
        except ua.uaerrors.BadServiceUnsupported:
            return [None] * len(nodes)
        targets = [result.Targets[0].TargetId if result.Targets else None for result in results]
        ranges = map(content, await self.read(targets))
        return [(r.Low, r.High) if isinstance(r, ua.Range) else None for r in ranges]


def content(reading: ua.DataValue) -> Any:
    """The plain value, or None if it is bad."""
    return None if is_bad(status_of(reading)) or reading.Value is None else reading.Value.Value


@contextlib.asynccontextmanager
async def open_session(
    server: Server, connection: Connection, homes: dict[int, str]
) -> AsyncIterator[Session]:
    try:
        await (session := Session(server, connection, homes)).start()
        yield session
    finally:
        await connection.close()
