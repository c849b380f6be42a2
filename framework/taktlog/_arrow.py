"""Batches as Arrow tables.

Arrays are made from buffers, since `pyarrow.array` imports pandas wherever that is installed.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from taktlog._batch import KEYS, Array, Batch, column_titles
from taktlog._layout import encode_text
from taktlog._schema import Variable


def _bits(flags: Array) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def _validity(absent: Array | None) -> pa.Buffer | None:
    return None if absent is None else _bits(~absent)


def from_numbers(values: Array, absent: Array | None = None) -> pa.Array:
    data = _bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [_validity(absent), data])


def from_texts(texts: Iterable[str], absent: Array | None = None) -> pa.Array:
    """An array of `large_string`."""
    encoded = list(map(encode_text, texts))
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [_validity(absent), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers)


def to_table(batch: Batch) -> pa.Table:
    """The metadata hold the series' cycle, and each variable's name, type, unit and tolerance."""
    index, time_ns, cycle = map(from_numbers, (batch.index, batch.time_ns, batch.cycle))
    arrays = [index, time_ns.view(pa.timestamp("ns", "UTC")), time_ns, cycle]
    fields = [pa.field(key, array.type) for key, array in zip(KEYS, arrays, strict=True)]
    for name, title in column_titles(batch.schema).items():
        variable = batch.schema[name]
        arrays.append(_array(variable, batch.values[name], batch.absent.get(name)))
        metadata = {"name": name, "type": variable.type, "unit": variable.unit}
        if variable.tolerance is not None:
            metadata["tolerance"] = repr(variable.tolerance)
        fields.append(pa.field(title, arrays[-1].type, metadata=metadata))
    about = {"taktlog.version": "1", "taktlog.every": str(batch.schema.every)}
    if batch.schema.period_ns is not None:
        about["taktlog.period_ns"] = str(batch.schema.period_ns)
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields, about))


def _array(variable: Variable, values: Array, absent: Array | None) -> pa.Array:
    if values.ndim > 1:
        flat = _array(variable, values.reshape(-1), None)
        kind = pa.list_(flat.type, variable.count)
        return pa.Array.from_buffers(kind, len(values), [_validity(absent)], children=[flat])
    if variable.base == "STRING":
        return from_texts(values.tolist(), absent).cast(pa.string())
    return from_numbers(values, absent)
