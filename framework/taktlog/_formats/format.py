"""The format extension point."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, ClassVar

import attrs

from taktlog._component import Component
from taktlog._schema import Schema

if TYPE_CHECKING:
    from taktlog._batch import Batch

_CHUNK_VALUES = 2**19


class Encoder:
    """Makes one file of one schema: the bytes of `begin`, of each `encode`, then of `finish`.

    No method does I/O, but each may take a while: under trio, call them in a thread.
    """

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
        step = max(1, _CHUNK_VALUES // count_columns(schema))
        for batch in batches:
            for start in range(0, len(batch), step):
                part = batch if len(batch) <= step else batch.take(slice(start, start + step))
                if data := encoder.encode(part.conform(schema)):
                    yield data
        yield encoder.finish()


def count_columns(schema: Schema) -> int:
    return 4 + sum(variable.count or 1 for variable in schema.variables)
