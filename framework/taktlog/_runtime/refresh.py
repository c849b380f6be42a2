"""The control process's ends of the I/O buffers and of the paced feeds."""

import collections
import select
import socket
import struct

from taktlog._runtime.shared import Buffer

FEED_HEAD = struct.Struct("<q")  # the number of a message's first row; no rows is the end
FEED_MESSAGE_BYTES = 32_768
_FEED_AHEAD_BYTES = 8 * 2**20


class Inputs:
    """Copies a source's latest values into its part of the image."""

    def __init__(self, descriptor: int, part: memoryview, stale_after_ns: int) -> None:
        self._buffer, self._part, self._stale_after_ns = Buffer(descriptor), part, stale_after_ns
        self._absent = bytes(len(part))
        self._stale_at_ns: int | None = None

    def refresh(self, now_ns: int) -> None:
        if latest := self._buffer.read():
            self._part[:] = latest[0]
            self._stale_at_ns = latest[1] + self._stale_after_ns
        if self._stale_at_ns is not None and now_ns > self._stale_at_ns:
            self._part[:], self._stale_at_ns = self._absent, None


class PacedRows:
    """A paced source's rows, read ahead so that a pause of its process costs no cycle."""

    def __init__(self, descriptor: int, part: memoryview) -> None:
        self._socket = socket.socket(fileno=descriptor)
        self._socket.setblocking(False)
        self._part, self._size = part, len(part)
        self._chunks: collections.deque[memoryview] = collections.deque()
        self._offset = self._received = self._ahead_bytes = 0
        self.ended = False

    @property
    def full(self) -> bool:
        return self.ended or self._ahead_bytes >= _FEED_AHEAD_BYTES

    def receive(self) -> None:
        try:
            message = self._socket.recv(FEED_HEAD.size + max(self._size, FEED_MESSAGE_BYTES))
        except BlockingIOError:
            return
        self.ended = len(message) <= FEED_HEAD.size
        if not self.ended:
            # A restarted source begins again; what was received before is skipped.
            repeats = self._received - FEED_HEAD.unpack_from(message)[0]
            if rows := memoryview(message)[FEED_HEAD.size + repeats * self._size :]:
                self._chunks.append(rows)
                self._received += len(rows) // self._size
                self._ahead_bytes += len(rows)

    def wait(self, seconds: float) -> bool:
        return bool(select.select([self._socket], [], [], seconds)[0])

    def ready(self) -> bool:
        if not self.full:
            self.receive()
        return bool(self._chunks)

    def take(self) -> None:
        start, self._offset = self._offset, self._offset + self._size
        self._part[:] = self._chunks[0][start : self._offset]
        self._ahead_bytes -= self._size
        if self._offset == len(self._chunks[0]):
            self._chunks.popleft()
            self._offset = 0
