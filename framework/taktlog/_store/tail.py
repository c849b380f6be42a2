"""A live series' marks and its tail: the records that are visible but not yet durable.

Both are files in the series' live folder, so that showing records wears no card.
"""

import collections
import contextlib
import os
import threading
import time
from pathlib import Path
from uuid import UUID

from construct import Bytes, Int64sl

from taktlog._errors import DamageError
from taktlog._rows import Rows
from taktlog._store import encoder, headers

_MARKS = headers.Sealed(b"\x89TLM", "uuid" / Bytes(16), "durable" / Int64sl, "visible" / Int64sl)
_FILE_BYTES = 2**21
_ORIGINALS_SECONDS = 10  # for triggers, which must see values before SDT-LSM
_ORIGINALS_BYTES = 64 * 2**20


def read_marks(live: Path, uuid: UUID) -> tuple[int, int] | None:
    """The durable and visible marks, or None if the series has no writer."""
    for _ in range(100):  # a read can overlap a write
        try:
            with open(live / "marks", "rb", buffering=0) as file:
                marks = _MARKS.parse(file.read(_MARKS.size))
        except (FileNotFoundError, PermissionError):
            return None
        except DamageError:
            time.sleep(0.001)
        else:
            return (marks.durable, marks.visible) if marks.uuid == uuid.bytes else None
    return None


class _File:
    def __init__(self, path: Path) -> None:
        self.path, self.size_bytes, self.end_index = path, 0, 0
        self.started = self.written = time.monotonic()


class Tail:
    """The writer's side. `show` and `settle` may be called from different threads."""

    def __init__(self, live: Path, uuid: UUID, durable: int) -> None:
        self._live, self._uuid = live, uuid
        self._files: collections.deque[_File] = collections.deque()
        self._lock = threading.Lock()
        self._keep_originals = False
        self._durable = self._visible = durable
        self._marks = os.open(live / "marks", os.O_WRONLY | os.O_CREAT, 0o666)
        self._publish()

    def _publish(self) -> None:
        marks = {"uuid": self._uuid.bytes, "durable": self._durable, "visible": self._visible}
        os.pwrite(self._marks, _MARKS.build(marks), 0)

    def show(self, rows: Rows) -> None:
        """Raises OSError if shared memory is full; the records show once they are durable."""
        for part in encoder.split(rows):
            data = encoder.encode_rows(part, self._uuid.bytes, 0, compress=False)
            index, now = part.index, time.monotonic()
            with self._lock:
                last = self._files[-1] if self._files else None
                if not last or last.size_bytes > _FILE_BYTES or now - last.started > 1:
                    self._files.append(last := _File(self._live / f"{index[0]:016x}.tail"))
                with open(last.path, "ab") as file:
                    file.write(data)
                last.size_bytes += len(data)
                last.end_index, last.written = int(index[-1]) + 1, now
                self._keep_originals = rows.schema.lossy
                self._visible = max(self._visible, last.end_index)
                self._publish()

    def settle(self, durable: int) -> None:
        """Move the durable mark."""
        with self._lock:
            self._durable, self._visible = durable, max(self._visible, durable)
            self._publish()
        self.forget(durable)

    def forget(self, end_index: int) -> None:
        """Remove records that are stored or given up; with tolerances, only after a while."""
        with self._lock:
            while self._files and self._files[0].end_index <= end_index:
                if (
                    self._keep_originals
                    and time.monotonic() - self._files[0].written < _ORIGINALS_SECONDS
                    and sum(file.size_bytes for file in self._files) < _ORIGINALS_BYTES
                ):
                    break
                with contextlib.suppress(FileNotFoundError):
                    self._files.popleft().path.unlink()

    def close(self) -> None:
        os.close(self._marks)
