"""A collector's copy of one series."""

import contextlib
import os
import threading

from taktlog._collector.origin import Origin
from taktlog._collector.receiver import Gap
from taktlog._errors import DamageError
from taktlog._reporter import logger
from taktlog._store.block import Block
from taktlog._store.folders import folder_name
from taktlog._store.medium import Storage
from taktlog._store.store import Store
from taktlog._store.writer import SeriesWriter

_NAMING = threading.Lock()  # two new series of one name must not both take it


class Copy:
    """Nothing is created before the first sound block. Methods block; call one at a time."""

    def __init__(self, storage: Storage, origin: Origin) -> None:
        self._storage, self._origin = storage, origin
        self._writer: SeriesWriter | None = None
        self._inode = 0

    def next_index(self) -> int:
        writer = self._existing()
        return writer.durable_index if writer else 0

    def append(self, block: Block, after: int) -> int:
        origin = self._origin
        if block.uuid != origin.uuid:
            raise DamageError(f"a block of another series came as {origin}")
        if after > (index := self.next_index()):
            raise Gap(f"records {index} to {after - 1} of {origin} are not here", index)
        return (self._writer or self._create(block)).append_block(block)

    def close(self) -> None:
        if writer := self._writer:
            self._writer = None
            with contextlib.suppress(OSError):  # all is durable; the next writer will seal it
                writer.close()

    def _existing(self) -> SeriesWriter | None:
        if self._writer and self._folder_inode(self._writer.name) != self._inode:
            logger.warning("the copy of %s was removed; collecting it again", self._origin)
            self._writer.abandon()
            self._writer = None
        if not self._writer:
            for name, series in Store(self._storage.path).items():
                if series.uuid == self._origin.uuid:
                    return self._open(name)
        return self._writer

    def _create(self, first: Block) -> SeriesWriter:
        first.decode()
        origin = self._origin
        beside = f"{origin.series[:160]}-{origin.uuid.hex}"
        with _NAMING:
            taken = set(Store(self._storage.path))
            name = next((n for n in (origin.series, beside[:-24]) if n not in taken), beside)
            writer = self._open(name)
        if name == origin.series:
            logger.info("new: %s", origin)
        else:
            logger.warning('%s has a new UUID; it is kept beside the old as "%s"', origin, name)
        return writer

    def _open(self, name: str) -> SeriesWriter:
        self._writer = SeriesWriter(self._storage, name, uuid=self._origin.uuid)
        self._inode = self._folder_inode(name)
        return self._writer

    def _folder_inode(self, name: str) -> int:
        try:
            return os.stat(self._storage.path / folder_name(name)).st_ino
        except FileNotFoundError:
            return 0
