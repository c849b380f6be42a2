import mmap
from collections.abc import Callable

import attrs

import taktlog
from taktlog_plugins.shm import _ring

_DEFAULT_HOLDS_NS = 10 * 10**9
_MIN_RECORDS = 16


@attrs.frozen(kw_only=True)
class Shm(taktlog.Queue):
    """A ring in shared memory.

    It `holds` a time (10 s by default) or a number of `records`.
    """

    holds_ns: int | None = None
    records: int | None = None

    def __attrs_post_init__(self) -> None:
        if self.holds_ns is not None and self.records is not None:
            raise taktlog.SettingError("give `holds` or `records`, not both", "records")
        if self.records is not None and self.records < 2:
            raise taktlog.SettingError("must be 2 or more", "records")
        if self.holds_ns == 0:
            raise taktlog.SettingError("must be more than zero", "holds")

    def capacity(self, interval_ns: int) -> int:
        holds_ns = self.holds_ns or _DEFAULT_HOLDS_NS
        return self.records or max(_MIN_RECORDS, -(-holds_ns // interval_ns))

    def size_bytes(self, capacity: int, record_bytes: int) -> int:
        return _ring.size_bytes(capacity, record_bytes)

    def producer(
        self, memory: mmap.mmap, capacity: int, record_bytes: int
    ) -> Callable[[bytes], bool]:
        return _ring.producer(memory, capacity, record_bytes)

    def consumer(self, memory: mmap.mmap, capacity: int, record_bytes: int) -> taktlog.Consumer:
        return _ring.RingConsumer(memory, capacity, record_bytes)


@taktlog.hookimpl
def taktlog_queues() -> dict[str, type]:
    return {"shm": Shm}
