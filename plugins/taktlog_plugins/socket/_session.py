"""The collector's end of one admitted connection."""

import io
import tempfile
from typing import IO

import trio

import taktlog
from taktlog.collector import Folder, Gap, Origin
from taktlog_plugins.socket import _wire
from taktlog_plugins.socket._channel import HEARTBEAT_SECONDS, Channel, race
from taktlog_plugins.socket._wire import Kind

_CHUNK_BYTES = 2**18


class Session:
    def __init__(
        self,
        channel: Channel,
        folder: Folder,
        origin: Origin,
        peer: str,
        memory: trio.CapacityLimiter,
    ) -> None:
        self._channel, self._folder, self._origin = channel, folder, origin
        self._peer, self._memory = peer, memory
        self._index = 0

    async def run(self) -> None:
        """Ends only by an exception."""
        await self._check_copy()
        await self._acknowledge()
        await race(self._receive, self._beat)

    async def _acknowledge(self) -> None:
        await self._channel.send(_wire.ack(self._index))

    async def _beat(self) -> None:
        while True:
            await trio.sleep(HEARTBEAT_SECONDS)
            await self._acknowledge()

    async def _receive(self) -> None:
        while True:
            self._folder.note_contact(self._origin.machine, "socket", self._peer)
            kind, size = await self._channel.receive_header(Kind.BLOCK, Kind.PING)
            if kind is Kind.PING:
                await self._check_copy()
            else:
                await self._store(size)
                await self._acknowledge()

    async def _check_copy(self) -> None:
        index = await self._folder.next_index(self._origin)
        if index < self._index:
            raise Gap(f"the copy of {self._origin} was removed; connect again", index)
        self._index = index

    async def _store(self, size: int) -> None:
        """A large block waits in a file, so slow senders hold no memory that others need."""
        try:
            small = size <= _CHUNK_BYTES
            with io.BytesIO() if small else tempfile.TemporaryFile(dir=self._folder.path) as spool:
                for start in range(0, size, _CHUNK_BYTES):
                    chunk = await self._channel.receive(min(_CHUNK_BYTES, size - start))
                    await trio.to_thread.run_sync(spool.write, chunk)
                async with self._memory:
                    block = await trio.to_thread.run_sync(_read_block, spool)
                    await self._folder.append(self._origin, block, self._index)
                    self._index = max(self._index, block.end_index)
        except OSError as error:
            raise taktlog.TaktlogError(f"cannot store {self._origin}: {error.strerror}") from None


def _read_block(spool: IO[bytes]) -> taktlog.Block:
    spool.seek(0)
    return taktlog.Block(spool.read())
