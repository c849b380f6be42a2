"""Shared memory, and the I/O buffers in it. The control process imports this module."""

import mmap
import os
import struct
import tempfile

from zlib_ng.zlib_ng import crc32

from taktlog._errors import InputError
from taktlog._janitor import ROOT
from taktlog._units import format_size

_HEAD = struct.Struct("<Qq")  # sequence number, monotonic time
_RESERVE_BYTES = 2**22  # for tails and the status


def free_bytes() -> int:
    """Shared memory that can really be had: a tmpfs may promise more than there is RAM."""
    usage = os.statvfs(ROOT)
    with open("/proc/meminfo") as lines:
        ram = [int(line.split()[1]) * 1024 for line in lines if line.startswith("MemAvailable")]
    return min([usage.f_bavail * usage.f_frsize, *ram])


def _shortage(size_bytes: int, reason: object) -> InputError:
    return InputError(
        f"cannot get {format_size(size_bytes)} of shared memory in {ROOT} ({reason}); "
        "lower `holds`, or enlarge it (in Docker: --shm-size)"
    )


def require_room(size_bytes: int) -> None:
    try:
        free = free_bytes()
    except OSError as error:
        raise _shortage(size_bytes, error.strerror) from None
    if size_bytes + _RESERVE_BYTES > free:
        raise _shortage(size_bytes, f"{format_size(free)} is free")


def allocate(size_bytes: int) -> int:
    """A descriptor of zeroed memory. It has no name, so it ends with its last process.

    All pages are reserved now: a shortage later would be a SIGBUS in the control task.
    """
    require_room(size_bytes)
    try:
        with tempfile.TemporaryFile(dir=ROOT) as file:
            os.posix_fallocate(file.fileno(), 0, size_bytes)
            return os.dup(file.fileno())
    except OSError as error:
        raise _shortage(size_bytes, error.strerror) from None


def attach(descriptor: int) -> mmap.mmap:
    """Map all pages at once, so that no cycle pays for a page fault."""
    return mmap.mmap(descriptor, 0, flags=mmap.MAP_SHARED | mmap.MAP_POPULATE)


class Buffer:
    """The latest values of one writer. Neither side ever waits for the other.

    A read that overlaps a write fails its checksum, and the reader keeps what it had.
    """

    def __init__(self, descriptor: int) -> None:
        self._memory = attach(descriptor)
        self._sequence = _HEAD.unpack_from(self._memory)[0]
        self._seen = bytes(_HEAD.size)

    @staticmethod
    def size_for(payload_bytes: int) -> int:
        return _HEAD.size + payload_bytes + 4

    def write(self, payload: bytes | bytearray, stamp_ns: int) -> None:
        self._sequence += 1
        body = _HEAD.pack(self._sequence, stamp_ns) + payload
        self._memory[:] = body + crc32(body).to_bytes(4, "little")

    def read(self) -> tuple[bytes, int] | None:
        """The payload and its stamp, if there is a new and whole one."""
        if self._memory[: _HEAD.size] != self._seen:
            for _ in range(3):
                copy = self._memory[:]
                # The CRC of data followed by its own CRC is this constant.
                if crc32(copy) == 0x2144DF1C:
                    self._seen = copy[: _HEAD.size]
                    return copy[_HEAD.size : -4], _HEAD.unpack_from(copy)[1]
        return None

    def close(self) -> None:
        self._memory.close()
