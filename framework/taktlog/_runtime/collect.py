"""Making records from the process image: the only work that recording adds to a cycle."""

from collections.abc import Callable

from taktlog._layout import KEY


class Collector:
    """Copies one series' part of the image into its queue. `index` is the next record's."""

    __slots__ = ("_countdown", "_every", "_parts", "_put", "dropped", "index")

    def __init__(
        self,
        row: bytearray,
        spans: list[slice],
        put: Callable[[bytes], bool],
        index: int,
        every: int,
    ) -> None:
        self._parts: list[bytes | memoryview] = [b"", *(memoryview(row)[span] for span in spans)]
        self._put, self._every, self._countdown = put, every, 0
        self.index, self.dropped = index, 0

    def collect(self, time_ns: int, cycle: int) -> None:
        if self._countdown:
            self._countdown -= 1
            return
        self._countdown = self._every - 1
        parts = self._parts
        parts[0] = KEY.pack(self.index, time_ns, cycle)
        self.index += 1
        if not self._put(b"".join(parts)):
            self.dropped += 1
