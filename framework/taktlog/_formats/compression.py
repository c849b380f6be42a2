"""Compressed text. Each piece is a gzip member or zstd frame, so a file can end after any."""

import gzip
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import attrs

from taktlog._formats.format import Encoder, Format
from taktlog._schema import Schema

if TYPE_CHECKING:
    from taktlog._batch import Batch


def _zstd(data: bytes) -> bytes:
    import zstandard

    return zstandard.compress(data)


CODECS: dict[str, Callable[[bytes], bytes]] = {
    "gz": lambda data: gzip.compress(data, compresslevel=3, mtime=0),
    "zst": _zstd,
}


class _CompressingEncoder(Encoder):
    def __init__(self, inner: Encoder, compress: Callable[[bytes], bytes]) -> None:
        self._inner, self._compress, self.stateless = inner, compress, inner.stateless

    def begin(self) -> bytes:
        return self._compress(self._inner.begin())

    def encode(self, batch: "Batch") -> bytes:
        return self._compress(self._inner.encode(batch))

    def finish(self) -> bytes:
        end = self._inner.finish()
        return end and self._compress(end)


@attrs.frozen(kw_only=True)
class Compressed(Format):
    inner: Format
    codec: str
    appendable: ClassVar[bool] = True

    def encoder(self, schema: Schema) -> Encoder:
        return _CompressingEncoder(self.inner.encoder(schema), CODECS[self.codec])
