"""The format extension point."""

import collections
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, ClassVar

import attrs

from taktlog._component import Component
from taktlog._schema import Schema

if TYPE_CHECKING:
    from taktlog._batch import Batch

_CELL_BYTES = 25  # the longest number, with its separator
_CHUNK_BYTES = 3_000_000  # small enough that a short export still uses both threads
_MIN_CHUNK_RECORDS = 32
_THREADS = 2


class Encoder:
    """Makes one file of one schema: the bytes of `begin`, of each `encode`, then of `finish`.

    No method does I/O, but each may take a while: under trio, call them in a thread. If it is
    `stateless`, `encode` may run in several threads at once.
    """

    stateless: bool = False

    def begin(self) -> bytes:
        return b""

    def encode(self, batch: "Batch") -> bytes:
        raise NotImplementedError

    def finish(self) -> bytes:
        return b""


@attrs.frozen(kw_only=True)
class Format(Component):
    """Turns records into bytes. `raw` leaves texts as they are that a spreadsheet would run.

    The output of an `appendable` format is a whole file after each `encode`.
    """

    raw: bool = False
    media_type: ClassVar[str] = "application/octet-stream"
    appendable: ClassVar[bool] = False
    point: ClassVar[str] = "format"

    def encoder(self, schema: Schema) -> Encoder:
        raise NotImplementedError

    def stream(self, schema: Schema, batches: Iterable["Batch"]) -> Iterator[bytes]:
        """A whole file, piece by piece in bounded memory. Batches are conformed to `schema`."""
        encoder = self.encoder(schema)
        yield encoder.begin()
        chunks = _chunks(schema, batches)
        encoded = _in_threads(encoder, chunks) if encoder.stateless else map(encoder.encode, chunks)
        yield from filter(None, encoded)
        yield encoder.finish()


def _chunks(schema: Schema, batches: Iterable["Batch"]) -> Iterator["Batch"]:
    for batch in batches:
        step = max(_MIN_CHUNK_RECORDS, chunk_records(batch, _CHUNK_BYTES, schema))
        if len(batch) > step:  # equal shares for the threads
            step = math.ceil(len(batch) / (_THREADS * math.ceil(len(batch) / step / _THREADS)))
        for start in range(0, len(batch), step):
            part = batch if len(batch) <= step else batch.take(slice(start, start + step))
            yield part.conform(schema)


def _in_threads(encoder: Encoder, chunks: Iterable["Batch"]) -> Iterator[bytes]:
    from concurrent.futures import Future, ThreadPoolExecutor

    started: collections.deque[Future[bytes]] = collections.deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for chunk in chunks:
            started.append(pool.submit(encoder.encode, chunk))
            if len(started) > 2 * _THREADS:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def chunk_records(batch: "Batch", size_bytes: int, schema: Schema) -> int:
    """How many of these records take up to about this size as text, under `schema`."""
    texts = (values for values in batch.values.values() if values.dtype == object)
    longest = sum(max(map(len, values.flat), default=0) * values[:1].size for values in texts)
    return max(1, size_bytes // (_CELL_BYTES * count_columns(schema) + longest))


def count_columns(schema: Schema) -> int:
    return 4 + sum(variable.count or 1 for variable in schema.variables)
