"""Batches as Arrow tables."""

import pyarrow as pa

from taktlog._batch import Array, Batch, column_titles
from taktlog._schema import Variable


def to_table(batch: Batch) -> pa.Table:
    """The metadata hold the series' cycle, and each variable's name, type, unit and tolerance."""
    arrays = [
        pa.array(batch.index),
        pa.array(batch.time_ns, pa.timestamp("ns", "UTC")),
        pa.array(batch.time_ns),
        pa.array(batch.cycle),
    ]
    keys = ("index", "time", "time_ns", "cycle")
    fields = [pa.field(key, array.type) for key, array in zip(keys, arrays, strict=True)]
    for name, title in column_titles(batch.schema).items():
        variable = batch.schema[name]
        arrays.append(_array(variable, batch.values[name], batch.absent.get(name)))
        metadata = {"name": name, "type": variable.type, "unit": variable.unit}
        if variable.tolerance is not None:
            metadata["tolerance"] = repr(variable.tolerance)
        fields.append(pa.field(title, arrays[-1].type, metadata=metadata))
    cycle = {"taktlog.version": "1", "taktlog.every": str(batch.schema.every)}
    if batch.schema.period_ns is not None:
        cycle["taktlog.period_ns"] = str(batch.schema.period_ns)
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields, cycle))


def _array(variable: Variable, values: Array, absent: Array | None) -> pa.Array:
    element = pa.string() if variable.base == "STRING" else None
    if variable.count is None:
        return pa.array(values, element, mask=absent)
    mask = None if absent is None else pa.array(absent)
    flat = pa.array(values.reshape(-1), element)
    return pa.FixedSizeListArray.from_arrays(flat, variable.count, mask=mask)
