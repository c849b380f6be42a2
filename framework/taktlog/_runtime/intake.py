"""Where a series' records wait in the main process until they are written."""

import collections
import itertools
import mmap
import time
from typing import Any, Protocol

from taktlog._cycle import Queue
from taktlog._layout import KEY
from taktlog._rows import Rows, record_layout
from taktlog._schema import Schema
from taktlog._store.headers import schema_from_data

_MAX_UPDATE_BYTES = 128 * 2**20


class Intake(Protocol):
    def available(self) -> int: ...

    def fill(self) -> float:
        """The share of the capacity that is in use."""

    def peek(self, skip: int, limit: int) -> Rows:
        """At least one record and at most `limit`, all of one layout."""

    def release(self, count: int) -> None: ...


class QueueIntake:
    """Records from the control task."""

    def __init__(self, schema: Schema, queue: Queue, memory: mmap.mmap, capacity: int) -> None:
        self._schema, self._capacity = schema, capacity
        self._consumer = queue.consumer(memory, capacity, record_layout(schema, ()).size)
        self.available, self.release = self._consumer.available, self._consumer.release

    def fill(self) -> float:
        return self.available() / self._capacity

    def peek(self, skip: int, limit: int) -> Rows:
        return Rows(self._schema, self._consumer.peek(skip, limit))


class UpdateIntake:
    """Records from a source that the series follows. On overflow the newest is dropped."""

    def __init__(self, index: int, capacity: int) -> None:
        self.index, self.dropped, self._capacity = index, 0, capacity
        self._records: collections.deque[tuple[Rows, bytes]] = collections.deque()
        self._size_bytes = 0
        self._shape: Rows | None = None
        self._last = b""

    def take_message(self, kind: str, *content: Any) -> None:
        if kind == "schema":
            self._shape = Rows(schema_from_data(content[0]), b"", content[1])
        elif kind == "dropped":
            self._drop(content[0])
        else:
            self._put(*content)

    def source_died(self) -> None:
        if any(self._last):
            self._put(time.time_ns(), bytes(len(self._last)))

    def _drop(self, count: int) -> None:
        self.index += count
        self.dropped += count

    def _put(self, time_ns: int, values: bytes) -> None:
        assert self._shape is not None
        self._last = values
        if self.fill() >= 1:
            self._drop(1)
            return
        record = KEY.pack(self.index, time_ns, self.index) + values
        self._records.append((self._shape, record))
        self._size_bytes += len(record)
        self.index += 1

    def available(self) -> int:
        return len(self._records)

    def fill(self) -> float:
        return max(len(self._records) / self._capacity, self._size_bytes / _MAX_UPDATE_BYTES)

    def peek(self, skip: int, limit: int) -> Rows:
        shape = self._records[skip][0]
        window = itertools.islice(self._records, skip, skip + limit)
        alike = itertools.takewhile(lambda item: item[0] is shape, window)
        return Rows(shape.schema, b"".join(record for _, record in alike), shape.widths)

    def release(self, count: int) -> None:
        for _ in range(count):
            self._size_bytes -= len(self._records.popleft()[1])
