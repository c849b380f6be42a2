"""Parquet, with the series' types, units and period."""

import io

import pyarrow as pa
import pyarrow.parquet as pq

from taktlog._batch import KEYS, Batch
from taktlog._formats.format import Encoder, count_columns
from taktlog._schema import Schema

_JOIN_BATCHES = 64  # a slow series comes in tiny batches, whose overhead would fill the memory


class _Sink(io.BytesIO):
    def drain(self) -> bytes:
        data = self.getvalue()
        self.seek(0)
        self.truncate()
        return data

    def close(self) -> None:
        """Stays open, so that an abandoned writer can still end when it is collected."""


class ParquetEncoder(Encoder):
    def __init__(self, schema: Schema, row_group_bytes: int) -> None:
        self._group_records = max(1, row_group_bytes // (8 * count_columns(schema)))
        self._row_group_bytes = row_group_bytes
        self._small: list[Batch] = []
        self._tables: list[pa.Table] = []
        self._records = self._text_bytes = 0
        self._sink = _Sink()
        fields = Batch.of(schema, {}, time_ns=[]).to_arrow().schema
        self._writer = pq.ParquetWriter(
            self._sink,
            fields,
            compression="zstd",
            use_dictionary=[name for name in fields.names if name not in KEYS],
            column_encoding=dict.fromkeys(KEYS, "DELTA_BINARY_PACKED"),
        )

    def begin(self) -> bytes:
        return self._sink.drain()

    def encode(self, batch: Batch) -> bytes:
        self._small.append(batch)
        self._records += len(batch)
        texts = (values for values in batch.values.values() if values.dtype == object)
        self._text_bytes += sum(sum(map(len, values.flat)) for values in texts)
        if self._records >= self._group_records or self._text_bytes >= self._row_group_bytes:
            self._write_group()
        elif len(self._small) >= _JOIN_BATCHES:
            self._join()
        return self._sink.drain()

    def _join(self) -> None:
        if self._small:
            self._tables.append(Batch.concat(self._small).to_arrow())
            self._small.clear()

    def _write_group(self) -> None:
        self._join()
        if self._records:
            self._writer.write_table(pa.concat_tables(self._tables), self._records)
        self._tables.clear()
        self._records = self._text_bytes = 0

    def finish(self) -> bytes:
        self._write_group()
        self._writer.close()
        return self._sink.drain()
