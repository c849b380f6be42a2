"""The extension points that the control process uses: cycle and queue."""

import mmap
from collections.abc import Callable, Iterator
from typing import ClassVar, Protocol

import attrs

from taktlog._component import Component
from taktlog._errors import SettingError


@attrs.frozen(kw_only=True)
class Cycle(Component):
    """Says when the next cycle starts.

    A `simulated` cycle has no deadlines, so the control task waits for room in a queue and for a
    replay's next row instead of dropping or missing.
    """

    period_ns: int
    simulated: ClassVar[bool] = False
    point: ClassVar[str] = "cycle"

    def __attrs_post_init__(self) -> None:
        if not 50_000 <= self.period_ns <= 86_400 * 10**9:
            raise SettingError('must be from "50us" to "1d"', "period")

    def ticks(self, stopped: Callable[[], bool]) -> Iterator[tuple[int, int, int]]:
        """Block until each cycle is due, then yield `(cycle, time_ns, late_ns)`.

        `cycle` counts periods from 0 and skips those that were missed. End within 100 ms once
        `stopped()` is true. This runs in the control process: no trio, no logging, no disk.
        """
        raise NotImplementedError


class Consumer(Protocol):
    """The reading end of a queue. No method blocks."""

    def available(self) -> int:
        """How many whole records have been put and not released."""

    def peek(self, skip: int, count: int) -> bytes:
        """`count` of the available records, after the first `skip`, joined in order."""

    def release(self, count: int) -> None:
        """Give the oldest records' room back to the producer."""


class Queue(Component):
    """Carries records of one size from one producer to one consumer in another process.

    The framework provides `memory`, zeroed and shared. The two sides may run on different cores
    of a weakly ordered CPU.
    """

    __slots__ = ()
    point: ClassVar[str] = "queue"

    def capacity(self, interval_ns: int) -> int:
        """How many records to hold when one comes in each interval."""
        raise NotImplementedError

    def size_bytes(self, capacity: int, record_bytes: int) -> int:
        """How much memory that takes."""
        raise NotImplementedError

    def producer(
        self, memory: mmap.mmap, capacity: int, record_bytes: int
    ) -> Callable[[bytes], bool]:
        """A function that puts a record, or returns False if the queue is full. It never waits."""
        raise NotImplementedError

    def consumer(self, memory: mmap.mmap, capacity: int, record_bytes: int) -> Consumer:
        raise NotImplementedError
