"""Reading one series."""

import contextlib
import logging
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby, repeat
from pathlib import Path
from typing import Any, TypedDict, Unpack

import attrs
import numpy as np

from taktlog._batch import Batch, unite
from taktlog._errors import DamageError, InputError, suggest
from taktlog._schema import Schema
from taktlog._store.block import Block, Room
from taktlog._store.catalog import Catalog, Found, Part, Span
from taktlog._store.folders import Identity
from taktlog._store.gather import Gatherer
from taktlog._store.segment import Damage
from taktlog._store.summary import Summaries, Summary

_THREADS = 4
# In shorter blocks, threads lose more on the interpreter lock than they gain.
_LONG_RECORDS = 32_768


@attrs.frozen
class Marks:
    """Records from `first` are kept; those before `durable` are synced, before `visible` shown."""

    first: int
    durable: int
    visible: int
    live: bool


class Query(TypedDict, total=False):
    """Limits of a read. Each range includes its start and excludes its end.

    `durable` stops at the durable mark. `originals` prefers the last seconds' original values
    to those that SDT-LSM restores. `on_damage` is told of each block that is skipped; the
    default logs a warning.
    """

    start_ns: int | None
    end_ns: int | None
    first_index: int | None
    end_index: int | None
    durable: bool
    originals: bool
    on_damage: Callable[[Damage], None]


_LIMITS = frozenset(attrs.fields_dict(Span))


def _warn(damage: Damage) -> None:
    logging.getLogger("taktlog").warning("%s", damage)


def _span(query: Query) -> Span:
    """A limit that is misspelt or no number would otherwise select everything."""
    limits = {}
    given: Mapping[str, Any] = query
    for name, limit in given.items():
        if name not in Query.__annotations__:
            raise InputError(f'no limit "{name}"; {suggest(name, Query.__annotations__, "limits")}')
        if name in _LIMITS and limit is not None:
            try:
                limits[name] = int(limit) if isinstance(limit, np.integer) else math.ceil(limit)
            except (TypeError, ValueError, OverflowError):
                raise InputError(
                    f"{name} must be an integer, not {limit!r:.60}; "
                    '`taktlog.parse_time("2026-03-01T08:00Z")` gives one for a time'
                ) from None
    return Span(**limits)


class Series:
    """A series in a store. Each call sees what is there at that moment; any thread may call."""

    def __init__(self, folder: Path, identity: Identity) -> None:
        self.name, self.uuid, self.volatile = identity.name, identity.uuid, identity.volatile
        self.folder = folder
        self._catalog = Catalog(folder, identity)
        self._schemas: dict[tuple[int, int], Schema] = {}
        self._summaries = Summaries()

    def __repr__(self) -> str:
        return f"<Series {self.name!r} {self.uuid}>"

    def marks(self) -> Marks:
        names = self._catalog.names()
        if live := self._catalog.marks():
            return Marks(names[0].first_index if names else 0, *live, live=True)
        if not names:
            return Marks(0, 0, 0, live=False)
        end = names[-1].end_index or names[-1].first_index
        for item in self._catalog.segments(Span(first_index=end)):
            end = end if isinstance(item, Damage) else item[2].end_index
        return Marks(names[0].first_index, end, end, live=False)

    def _parts(self, query: Query) -> Iterator[Part]:
        visible, originals = not query.get("durable"), query.get("originals", False)
        return self._catalog.walk(_span(query), query.get("on_damage", _warn), visible, originals)

    def _walk(self, query: Query) -> Iterator[Found]:
        for part in self._parts(query):
            yield from part.blocks()

    def _groups(self, query: Query) -> Iterator[list[Found]]:
        """Blocks to decode side by side: each run of long ones in a file, and the others alone."""
        for part in self._parts(query):
            for long, run in groupby(part.blocks(), lambda f: f.entry.records >= _LONG_RECORDS):
                blocks = list(run)
                yield from [blocks] if long else ([found] for found in blocks)

    def _schema_of(self, found: Found) -> Schema | None:
        key = found.entry.schema_crc, found.entry.schema_size
        if key not in self._schemas:
            with contextlib.suppress(DamageError):
                self._schemas[key] = found.reader().schema
        return self._schemas.get(key)

    def _survey(self, query: Query) -> tuple[Schema, int, int]:
        """The schema, record count and end index of the blocks that overlap a query."""
        schemas: dict[Schema, None] = {}
        damage: list[Damage] = []
        records = end_index = 0
        for part in self._parts({**query, "on_damage": damage.append}):
            table = part.table
            records += int(table["records"].sum())
            end_index = int(table["end_index"].max(initial=end_index))
            for alike in np.split(table, np.flatnonzero(np.diff(table["schema_crc"])) + 1):
                readable = (self._schema_of(part.found(row.item())) for row in alike)
                if schema := next(filter(None, readable), None):
                    schemas.pop(schema, None)
                    schemas[schema] = None
        end_index = max([end_index, *(one.end_index for one in damage)])
        return unite(schemas) if schemas else Schema(()), records, end_index

    def schema(self, **query: Unpack[Query]) -> Schema:
        """Every variable that the series has had, under a type that holds all its values."""
        return self._survey(query)[0]

    def batches(
        self, names: Sequence[str] | None = None, **query: Unpack[Query]
    ) -> Iterator[Batch]:
        """The records in `index` order, a block at a time, each under its own schema.

        `names` are exact. A batch lacks those that its records never had.
        """
        span = _span(query)
        return _sound((_decode(found, names, span) for found in self._walk(query)), query)

    def read(self, variables: Sequence[str] | None = None, **query: Unpack[Query]) -> Batch:
        """All the records at once. `variables` may use `*`."""
        schema, records, end_index = self._survey(query)
        variables = [variables] if isinstance(variables, str) else variables
        if not records or not all(name in schema for name in variables or ()):
            schema = self.schema()
        names = None if variables is None else schema.match(variables)
        gatherer = Gatherer(schema if names is None else schema.select(names), records)
        query["end_index"] = min(end_index, _span(query).end_index)  # a live series grows
        span = _span(query)
        with ThreadPoolExecutor(min(_THREADS, len(os.sched_getaffinity(0)))) as pool:
            for group in self._groups(query):
                rooms = gatherer.rooms(found.entry.records for found in group)
                spread: Callable[..., Iterator[Any]] = pool.map if len(group) > 1 else map
                decoded = spread(_decode, group, repeat(names), repeat(span), rooms)
                for batch in _sound(decoded, query):
                    gatherer.add(batch)
        return gatherer.result()

    def blocks(self, **query: Unpack[Query]) -> Iterator[Block]:
        """The durable blocks that overlap the query, whole and as they are stored."""
        for found in self._walk({**query, "durable": True}):
            try:
                block = Block(os.pread(found.descriptor, found.entry.size, found.entry.offset))
            except (DamageError, OSError) as error:
                query.get("on_damage", _warn)(found.damage(error))
                continue
            yield block

    def summary(self, names: Sequence[str], **query: Unpack[Query]) -> Summary:
        """Minima and maxima of the blocks that overlap the query, without decoding them."""
        return self._summaries.gather(self._parts(query), names, query.get("on_damage", _warn))

    def info(self) -> dict[str, Any]:
        """This series' part of `taktlog info --json`. It counts the durable records."""
        records = missed = size = lost = 0
        first = end = None
        times: list[int] = []
        for item in self._catalog.segments(Span()):
            if isinstance(item, Damage):
                lost += item.end_index - item.first_index
                continue
            loaded, table = item[2], item[2].table
            if end is not None and loaded.name.first_index < end:
                return self.info()  # it was sealed while it was being counted
            first, end = loaded.name.first_index if first is None else first, loaded.end_index
            records += int(table["records"].sum())
            missed += int(table["missed"].sum())
            size += loaded.size_bytes
            lost += loaded.lost + sum(d.end_index - d.first_index for d in loaded.damage)
            if len(table):
                times += int(table["time_min"].min()), int(table["time_max"].max())
        schema, marks = self.schema(), self.marks()
        return {
            "name": self.name,
            "uuid": str(self.uuid),
            "records": records,
            "missed_cycles": missed,
            "dropped_records": (end or 0) - (first or 0) - records - lost,
            "damaged_records": lost,
            "bytes": size,
            "first_index": marks.first,
            "durable_index": marks.durable,
            "visible_index": marks.visible,
            "start_ns": min(times, default=None),
            "end_ns": max(times, default=None),
            "period_ns": schema.period_ns,
            "every": schema.every,
            "live": marks.live,
            "volatile": self.volatile,
            "variables": [
                {"name": v.name, "type": v.type}
                | ({"unit": v.unit} if v.unit else {})
                | ({"tolerance": v.tolerance} if v.tolerance else {})
                for v in schema.variables
            ],
        }


def _decode(
    found: Found, names: Sequence[str] | None, span: Span, room: Room | None = None
) -> Batch | Damage:
    try:
        batch = found.reader().decode(names, room).between(found.first_index, span.end_index)
    except DamageError as error:
        return found.damage(error)
    if found.entry.time_min < span.start_ns or found.entry.time_max >= span.end_ns:
        batch = batch.take((batch.time_ns >= span.start_ns) & (batch.time_ns < span.end_ns))
    return batch


def _sound(decoded: Iterable[Batch | Damage], query: Query) -> Iterator[Batch]:
    for item in decoded:
        if isinstance(item, Damage):
            query.get("on_damage", _warn)(item)
        elif len(item):
            yield item
