"""A single-producer, single-consumer ring that needs no memory fences.

    memory:  release count and its complement | slot 0 | slot 1 | ...
    slot:    record | sequence number | CRC-32 of the record, seeded with the sequence number

There is no shared write position. The consumer knows which sequence number comes next, and takes
a slot only when number and checksum agree, so stores may arrive in any order or in part. Having
seen all of a slot's bytes it cannot later see older ones, and the producer leaves the slot alone
until it is released. A torn release count fails its complement, and the older one stands.
"""

import mmap
import struct
from collections.abc import Callable

from zlib_ng.zlib_ng import crc32

_RELEASED = struct.Struct("<qq")
_SEAL = struct.Struct("<QI")
_HEAD_BYTES = 64  # a cache line of its own


def size_bytes(capacity: int, record_bytes: int) -> int:
    return _HEAD_BYTES + capacity * (record_bytes + _SEAL.size)


def producer(memory: mmap.mmap, capacity: int, record_bytes: int) -> Callable[[bytes], bool]:
    slot_bytes, end = record_bytes + _SEAL.size, size_bytes(capacity, record_bytes)
    seal = _SEAL.pack
    count, limit, offset = 0, capacity, _HEAD_BYTES

    def put(record: bytes) -> bool:
        nonlocal count, limit, offset
        if count == limit:
            released, complement = _RELEASED.unpack_from(memory)
            if released != ~complement or released + capacity <= limit:
                return False
            limit = released + capacity
        count += 1
        stop = offset + slot_bytes
        memory[offset:stop] = record + seal(count, crc32(record, count))
        offset = _HEAD_BYTES if stop == end else stop
        return True

    return put


class RingConsumer:
    def __init__(self, memory: mmap.mmap, capacity: int, record_bytes: int) -> None:
        self._memory, self._capacity, self._record_bytes = memory, capacity, record_bytes
        self._slot_bytes = record_bytes + _SEAL.size
        self._released = self._seen = 0

    def _offset(self, position: int) -> int:
        return _HEAD_BYTES + position % self._capacity * self._slot_bytes

    def available(self) -> int:
        memory, size, seen = self._memory, self._record_bytes, self._seen
        while seen < self._released + self._capacity:
            offset = self._offset(seen)
            number, checksum = _SEAL.unpack_from(memory, offset + size)
            if number != seen + 1 or crc32(memory[offset : offset + size], number) != checksum:
                break
            seen = number
        self._seen = seen
        return seen - self._released

    def peek(self, skip: int, count: int) -> bytes:
        first, size = self._released + skip, self._record_bytes
        with memoryview(self._memory) as view:
            offsets = map(self._offset, range(first, min(first + count, self._seen)))
            return b"".join([view[offset : offset + size] for offset in offsets])

    def release(self, count: int) -> None:
        self._released += count
        self._memory[: _RELEASED.size] = _RELEASED.pack(self._released, ~self._released)
