"""What the commands do: browse a server, and read items once."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple, TypeVar

from asyncua import ua

import taktlog
from taktlog.terminal import printable
from taktlog_plugins.opc import _values
from taktlog_plugins.opc._connection import Connection, explain
from taktlog_plugins.opc._items import COMPANIONS, Item, parse_address
from taktlog_plugins.opc._session import Session, node_id, open_session
from taktlog_plugins.opc._settings import Server

T = TypeVar("T")
_MAX_NODES = 200_000
_BROWSE_STEP = 5  # servers keep as few as five continuation points for a session


def visit(server: Server, work: Callable[[Session], Awaitable[T]]) -> T:
    """Do something in a session of its own, which is closed even at Ctrl-C."""

    async def run() -> T:
        async with open_session(server, Connection(server), {}) as session:
            return await work(session)

    server.check_login()
    try:
        return asyncio.run(run())
    except (taktlog.InputError, BrokenPipeError):
        raise
    except Exception as error:
        raise taktlog.TaktlogError(printable(f"{server.url}: {explain(error)}")) from None


class Finding(NamedTuple):
    item: str
    failed: bool
    type: str
    status: str
    time: str
    value: str


async def read_items(session: Session, items: Sequence[Item]) -> list[Finding]:
    readings = await session.read([session.find(item.address) for item in items])
    return [_finding(session, *pair) for pair in zip(items, readings, strict=True)]


def _finding(session: Session, item: Item, reading: ua.DataValue) -> Finding:
    status = _values.status_of(reading)
    failed = _values.is_bad(status)
    type_, value = (None, None) if failed else _values.convert(reading.Value)
    time_ns = _values.to_time_ns(reading.SourceTimestamp)
    return Finding(
        item.item,
        failed,
        type_ or "-",
        session.why(item.address, status),
        "-" if time_ns is None else taktlog.format_time(time_ns),
        "-" if value is None else _values.mend_text(json.dumps(value, ensure_ascii=False)),
    )


async def browse(
    session: Session, start: str | None, depth: int, own_namespace: str, emit: Callable[[str], None]
) -> None:
    """Emit the variables below a node as lines of an item list."""
    root = session.find(parse_address(start or f"i={ua.ObjectIds.ObjectsFolder}"))
    [known] = await session.read([root], ua.AttributeIds.NodeClass)
    if root is None or _values.is_bad(_values.status_of(known)):
        raise taktlog.InputError(f'no node "{start}" to browse; leave it out to start at the top')
    for index, uri in enumerate(session.namespaces):
        emit(f"# ns={index} is {uri}")
    seen, taken = {root, node_id(ua.ObjectIds.Server)}, set[str]()
    level = [(root, "")]
    for _ in range(depth):
        parents, level = level, []
        for path, reference in await _children(session, parents):
            node = node_id(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)
            if node in seen:
                continue
            seen.add(node)
            level.append((node, path))
            if reference.NodeClass == ua.NodeClass.Variable:
                alias = path
                while alias in taken:  # a structure's member may well be called "status"
                    alias += "_"
                taken |= {alias, *(f"{alias}.{part}" for part in COMPANIONS)}
                emit(_line(session, node, own_namespace, alias))
        if len(seen) > _MAX_NODES:
            raise taktlog.InputError(f"more than {_MAX_NODES} nodes; name a node to start at")
    if level:
        emit(f"# stopped at depth {depth}")


def _line(session: Session, node: ua.NodeId, own_namespace: str, alias: str) -> str:
    namespace = session.namespaces[node.NamespaceIndex :][:1]
    if namespace == [own_namespace] and str(node.Identifier).startswith("/"):
        return str(node.Identifier)
    return f"{node.to_string()} | alias={alias}"


async def _children(
    session: Session, parents: list[tuple[ua.NodeId, str]]
) -> list[tuple[str, ua.ReferenceDescription]]:
    """The objects and variables in each parent, without properties, and the path to each."""
    children = []
    for first in range(0, len(parents), _BROWSE_STEP):
        nodes, paths = zip(*parents[first : first + _BROWSE_STEP], strict=True)
        for path, references in zip(paths, await _references(session, nodes), strict=True):
            children += [
                (f"{path}.{reference.BrowseName.Name}".removeprefix("."), reference)
                for reference in references
                if reference.ReferenceTypeId != node_id(ua.ObjectIds.HasProperty)
                and not getattr(reference.NodeId, "ServerIndex", 0)
            ]
    return children


async def _references(
    session: Session, nodes: Sequence[ua.NodeId]
) -> list[list[ua.ReferenceDescription]]:
    async def send(part: list[ua.BrowseDescription]) -> list[ua.BrowseResult]:
        view = ua.ViewDescription(Timestamp=ua.get_win_epoch())
        return await session.services.browse(ua.BrowseParameters(view, NodesToBrowse=part))

    descriptions = [
        ua.BrowseDescription(
            NodeId=node,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=node_id(ua.ObjectIds.HierarchicalReferences),
            IncludeSubtypes=True,
            NodeClassMask=ua.UInt32(ua.NodeClass.Object | ua.NodeClass.Variable),
            ResultMask=ua.UInt32(ua.BrowseResultMask.All),
        )
        for node in nodes
    ]
    found = []
    for result in await session.in_parts("browse", descriptions, send):
        found.append(references := list(result.References or ()))
        while result.ContinuationPoint and len(references) <= _MAX_NODES:
            more = ua.BrowseNextParameters(False, [result.ContinuationPoint])
            [result] = await session.services.browse_next(more)
            result.StatusCode.check()
            references += result.References or ()
    return found
