"""Frames into a pcap file. A thread writes it, so that a slow disk never delays a bus."""

import collections
import struct
import threading
import time
from pathlib import Path
from typing import BinaryIO

import trio

from taktlog._errors import DamageError, SettingError
from taktlog._reporter import Reporter
from taktlog.hdlc import MAX_FRAME_BYTES, Framing

_MAGIC = struct.pack("<I", 0xA1B23C4D)  # pcap with times in nanoseconds
_FILE_HEAD = struct.Struct("<4sHHiIII")
_RECORD_HEAD = struct.Struct("<IIII")
_LINK_TYPES = {"fcs": 50, "sdlc": 268}
_MAX_WAITING = 100_000
_WRITE_SECONDS = 0.05
_CLOSE_SECONDS = 2


def check_target(path: Path) -> None:
    """Refuse a path where a capture would displace something else."""
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_MAGIC)) in (_MAGIC, b""):
                return
    if path.exists():
        raise SettingError(f"{path} exists and is no capture; choose another name", "capture")


def _record(time_ns: int, frame: bytes, framing: Framing) -> bytes:
    kept = content = framing.content(frame)
    if framing.capture_format == "sdlc":
        try:
            kept = content = framing.unwrap(frame)
        except DamageError:
            kept = b""  # without its check sequence it would pass for a good frame
    kept = kept[:MAX_FRAME_BYTES]
    return _RECORD_HEAD.pack(*divmod(time_ns, 10**9), len(kept), len(content)) + kept


class Capture:
    """When the writer falls behind or fails, new frames are left out and counted."""

    def __init__(self, path: Path, framing: Framing, max_bytes: int, reporter: Reporter) -> None:
        self._path, self._framing, self._max_bytes = path, framing, max_bytes
        self._reporter = reporter
        # Times follow trio's clock, which neither steps nor needs to be real.
        self._wall_ns, self._began = time.time_ns(), trio.current_time()
        self._waiting: collections.deque[tuple[float, bytes]] = collections.deque()
        self._failure: str | None = None
        self._closing = threading.Event()
        check_target(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = self._begin()
        self._thread = threading.Thread(target=self._write, name="pcap", daemon=True)
        self._thread.start()

    def add(self, frame: bytes) -> None:
        if self._failure or len(self._waiting) >= _MAX_WAITING:
            self._miss(1)
        else:
            self._waiting.append((trio.current_time(), frame))

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSE_SECONDS)
        if self._failure or self._waiting:
            self._miss(len(self._waiting))

    def _miss(self, frames: int) -> None:
        self._reporter.count("uncaptured_frames", frames)
        cause = self._failure or "the disk is too slow"
        self._reporter.alarm("capture", f"{self._path} lacks frames: {cause}")

    def _begin(self) -> BinaryIO:
        """Start the file, and keep the one before it as NAME.1.pcap."""
        path = self._path
        if path.exists():
            path.replace(path.with_name(f"{path.stem}.1{path.suffix}"))
        file = path.open("wb")
        link_type = _LINK_TYPES[self._framing.capture_format]
        file.write(_FILE_HEAD.pack(_MAGIC, 2, 4, 0, 0, MAX_FRAME_BYTES, link_type))
        return file

    def _write(self) -> None:
        try:
            try:
                while not self._closing.wait(_WRITE_SECONDS):
                    self._write_waiting()
                self._write_waiting()
            finally:
                self._file.close()
        except OSError as error:
            self._failure = error.strerror or str(error)

    def _write_waiting(self) -> None:
        size_bytes, frames = self._file.tell(), self._waiting.copy()
        for moment, frame in frames:
            time_ns = self._wall_ns + round((moment - self._began) * 1e9)
            record = _record(time_ns, frame, self._framing)
            if size_bytes + len(record) > self._max_bytes:
                self._file.close()
                self._file, size_bytes = self._begin(), _FILE_HEAD.size
            size_bytes += self._file.write(record)
        self._file.flush()
        for _ in frames:  # only now, so that those of a failed write are counted as missed
            self._waiting.popleft()
