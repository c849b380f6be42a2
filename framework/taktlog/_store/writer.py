"""The one writer of a series."""

import contextlib
import errno
import os
import uuid as uuids
from pathlib import Path
from types import TracebackType
from typing import Self

from taktlog import _janitor
from taktlog._batch import Batch
from taktlog._errors import InputError
from taktlog._live import LiveFolder, live_path
from taktlog._rows import Rows, record_layout
from taktlog._store import encoder, folders
from taktlog._store.block import Block
from taktlog._store.folders import Identity
from taktlog._store.log import Log
from taktlog._store.medium import Medium, Storage, replace_file
from taktlog._store.tail import Tail

_FEW_RECORDS = 256
_THOROUGH_VALUES = 2**19


def lock_folder(folder: Path | str, what: str) -> int:
    try:
        return _janitor.lock(str(folder))
    except BlockingIOError:
        raise InputError(
            f"{what} is held by another recorder; stop that one, or choose another path"
        ) from None


class SeriesWriter:
    """Appends to a series, creating it and its store if needed. All methods block.

    `storage` is a store's path or a Storage. A `uuid` is for keeping a copy of another series.
    With `atomic`, nothing shows before `close`, and leaving the `with` block by an exception
    leaves the store as it was.

    If the medium fails, a method raises OSError; call it again with the same records, and those
    that were stored are skipped. `show` may run beside the other methods, in another thread.
    """

    def __init__(
        self,
        storage: Storage | str | os.PathLike[str],
        name: str,
        *,
        uuid: uuids.UUID | None = None,
        atomic: bool = False,
    ) -> None:
        self.storage = storage if isinstance(storage, Storage) else Storage(path=Path(storage))
        self.name, self._atomic = name, atomic
        self._folder = self.storage.path.absolute() / folders.folder_name(name)
        self._previous: tuple[int, int] | None = None
        self._tail: Tail | None = None
        self._produced = 0
        with contextlib.ExitStack() as self._cleanup:
            try:
                self._open(uuid)
            except OSError as error:
                raise InputError(
                    f"{self.storage.path}: cannot write the store ({error.strerror}); "
                    "check the path and its permissions"
                ) from None
            self._cleanup = self._cleanup.pop_all()

    def _open(self, uuid: uuids.UUID | None) -> None:
        storage, folder = self.storage, self._folder
        self._created = [path for path in (folder, *folder.parents) if not path.exists()]
        self._medium = Medium(folder) if storage.volatile else storage.medium(folder)
        self._medium.create_folder()
        self._device = folder.stat().st_dev
        what = f'series "{self.name}" in {storage.path}'
        self._cleanup.callback(os.close, lock_folder(folder, what))
        found = folders.read_identity(folder)
        if found and found.volatile:
            found = None  # its records ended with its writer
        if found and storage.volatile:
            raise InputError(f"{what} is on disk; give the series in RAM another name or path")
        if found and found.intact and found.name != self.name:
            raise InputError(f'{what} would share a folder with "{found.name}"; rename it')
        if found and uuid and found.uuid != uuid:
            raise InputError(f"{what} has the UUID {found.uuid}, not {uuid}; use another name")
        self.uuid = found.uuid if found else uuid or uuids.uuid4()
        self._identity = Identity(self.name, self.uuid, storage.volatile)
        self._new = found is None
        if not self._atomic and found != self._identity:
            self._write_identity()
        self._encoder = encoder.BlockEncoder(self.uuid.bytes)
        if self._atomic:
            _janitor.remove_if_abandoned(str(live_path(folder)))
            Log(self._medium, storage, self.uuid).resume()
            self._log = Log(self._medium, storage, self.uuid, staged=True)
            return
        live = LiveFolder(folder)
        self._cleanup.callback(live.close)
        if storage.volatile:
            self._cleanup.callback(self._remove_folder)
        medium = storage.medium(live.path) if storage.volatile else self._medium
        self._log = Log(medium, storage, self.uuid)
        self._log.resume()
        self._tail = Tail(live.path, self.uuid, self._log.end_index)
        self._cleanup.callback(self._tail.close)

    def _write_identity(self) -> None:
        replace_file(self._medium, folders.IDENTITY, [self._identity.encode()])

    def _remove_folder(self) -> None:
        with contextlib.suppress(OSError):
            self._medium.remove(folders.IDENTITY)
            for path in dict.fromkeys([self._folder, *self._created]):
                path.rmdir()

    @property
    def next_index(self) -> int:
        """The index after the last one stored or skipped."""
        return max(self._log.end_index, self._produced)

    @property
    def durable_index(self) -> int:
        """The durable mark."""
        return self._log.end_index

    @property
    def size_bytes(self) -> int:
        return self._log.size_bytes

    @property
    def written_bytes(self) -> int:
        """Bytes that this writer has written, merges included."""
        return self._log.written_bytes

    @property
    def counters(self) -> dict[str, int]:
        """See `Medium.counters`."""
        return self._medium.counters()

    def show(self, batch: Batch | Rows) -> None:
        """Let live readers see records that will be appended later."""
        if self._tail:
            self._tail.show(batch if isinstance(batch, Rows) else Rows.from_batch(batch))

    def append(self, batch: Batch | Rows) -> None:
        """Store records; they are durable on return. A step in `index` counts as dropped."""
        index = batch.index
        if len(index) and (index[0] < 0 or (index[1:] <= index[:-1]).any()):
            raise InputError("index must be 0 or more, and rise from each record to the next")
        step = max(len(index), 1)
        if self.storage.max_size_bytes:  # retention cannot remove less than a block
            record_bytes = record_layout(batch.schema, ()).size
            step = max(1, self.storage.max_size_bytes // 8 // record_bytes)
        for start in range(int(index.searchsorted(self.next_index)), len(index), step):
            whole = start == 0 and len(index) <= step
            self._append(batch if whole else batch.take(slice(start, start + step)))

    def _append(self, records: Batch | Rows) -> None:
        if isinstance(records, Rows) and len(records) < _FEW_RECORDS and not self._atomic:
            parts: list[Batch] | list[Rows] = list(encoder.split(records))
        else:
            batch = records if isinstance(records, Batch) else records.to_batch()
            parts = list(encoder.split(batch))
        for part in parts:
            missed = encoder.count_missed(part, self._previous)
            values = len(part) * encoder.width_of(part.schema)
            if isinstance(part, Rows):
                block: encoder.Parts = encoder.encode_rows(part, self.uuid.bytes, missed), b""
            else:
                small = values <= _THOROUGH_VALUES and len(part) < encoder.block_records(
                    part.schema
                )
                block = self._encoder.encode_parts(part, missed, thorough=self._atomic and small)
            self._write(block, values)
            self._previous = int(part.index[-1]), int(part.cycle[-1])

    def append_block(self, block: Block) -> int:
        """Store a block of this series as it is, but for repeats. Returns how many were new.

        Raises DamageError if it does not decode.
        """
        if block.uuid != self.uuid:
            raise InputError(f'the block belongs to series {block.uuid}, not to "{self.name}"')
        if block.end_index <= self.next_index:
            return 0
        batch = block.decode()
        new = batch.between(self.next_index)
        if len(new) == len(batch):
            self._write((block.data, b""), len(batch) * encoder.width_of(batch.schema))
        else:
            missed = encoder.count_missed(batch.take(slice(len(batch) - len(new) - 1, None)))
            data = encoder.BlockEncoder(self.uuid.bytes, exact=True).encode(new, missed)
            self._write((data, b""), len(new) * encoder.width_of(new.schema))
        return len(new)

    def _write(self, block: encoder.Parts, values: int) -> None:
        self._require_own_medium()
        self._log.append(block, values)
        self._settle()

    def _require_own_medium(self) -> None:
        """Never write to the bare mount point, or into another card's series."""
        if self._atomic or self.storage.volatile:
            return
        if self._folder.parent.stat().st_dev == self._device and not self._folder.exists():
            self._medium.create_folder()
            self._write_identity()
        try:
            found = folders.read_identity(self._folder)
        except InputError as error:
            raise OSError(errno.EIO, str(error)) from None
        if found is None or found.uuid != self.uuid:
            raise OSError(errno.ENODEV, "the series is no longer on this medium")

    def _settle(self) -> None:
        if self._tail:
            self._tail.settle(self._log.end_index)

    def skip_to(self, index: int) -> None:
        """Count all records before `index` that were not appended as dropped."""
        self._produced = max(self._produced, index)
        self._log.dropped_first = True
        if self._tail:
            self._tail.forget(index)

    def maintain(self) -> None:
        """Apply `max_age`. Call it now and then while there is nothing to append."""
        self._require_own_medium()
        self._log.maintain()

    def seal(self) -> None:
        """Finish the current file, merging its tiny blocks. `close` does this too."""
        self._require_own_medium()
        self._log.seal(self._produced)
        self._settle()

    def close(self) -> None:
        with self._cleanup:
            if self._atomic:
                self._log.seal(self._produced)
                if self._new:
                    self._write_identity()
                self._log.commit()
            elif not self.storage.volatile:
                self.seal()

    def abandon(self) -> None:
        """Let go of the series without writing any more, as a crash would."""
        with self._cleanup:
            if self._atomic:
                self._log.discard()
                if self._new:
                    self._remove_folder()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        if kind is None:
            try:
                self.close()
            except BaseException:
                self.abandon()
                raise
        else:
            self.abandon()
