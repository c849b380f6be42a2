"""Between rows (see `_layout`) and batches."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from taktlog._batch import Array, Batch, filler
from taktlog._errors import InputError
from taktlog._layout import KEY, Field, Layout, encode_text
from taktlog._schema import MAX_STRING_BYTES, Schema


@functools.lru_cache(maxsize=32)
def record_layout(schema: Schema, widths: tuple[int, ...]) -> Layout:
    texts = [v.name for v in schema.variables if v.base == "STRING"] if widths else []
    return Layout(schema.variables, KEY.size, dict(zip(texts, widths, strict=True)))


@attrs.frozen(eq=False)
class Rows:
    """Whole records, one after another. `widths` gives each STRING's room, if not as declared."""

    schema: Schema
    data: bytes
    widths: tuple[int, ...] = ()

    @property
    def layout(self) -> Layout:
        return record_layout(self.schema, self.widths)

    def __len__(self) -> int:
        return len(self.data) // self.layout.size

    def _key(self, position: int) -> Array:
        return np.ndarray(len(self), "<i8", self.data, 8 * position, self.layout.size).copy()

    @property
    def index(self) -> Array:
        return self._key(0)

    @property
    def time_ns(self) -> Array:
        return self._key(1)

    @property
    def cycle(self) -> Array:
        return self._key(2)

    def take(self, rows: slice) -> "Rows":
        size = self.layout.size
        return Rows(self.schema, self.data[rows.start * size : rows.stop * size], self.widths)

    def to_batch(self, names: Sequence[str] | None = None) -> Batch:
        layout = self.layout
        schema = self.schema if names is None else self.schema.select(names)
        table = np.frombuffer(self.data, np.uint8).reshape(-1, layout.size)
        always = np.bitwise_and.reduce(table, axis=0).tobytes()
        values, absent = {}, {}
        for variable in schema.variables:
            name = variable.name
            field = layout.fields[name]
            cells = table[:, field.offset : field.end - 1]
            column = _texts(field, cells) if field.width else cells.view(variable.dtype).copy()
            values[name] = column if variable.count else column[:, 0]
            if not always[field.end - 1]:
                absent[name] = table[:, field.end - 1] == 0
                column[absent[name]] = filler(variable)
        return Batch(schema, self.index, self.time_ns, self.cycle, values, absent)

    @classmethod
    def from_batch(cls, batch: Batch) -> "Rows":
        texts = [v.name for v in batch.schema.variables if v.base == "STRING"]
        widths = tuple(_room(name, batch.values[name]) for name in texts)
        table = fill(record_layout(batch.schema, widths), batch)
        keys = np.stack([batch.index, batch.time_ns, batch.cycle], axis=1).astype("<i8")
        table[:, : KEY.size] = keys.view(np.uint8)
        return cls(batch.schema, table.tobytes(), widths)


def room_for(size_bytes: int) -> int:
    """A STRING's room grows in powers of two, so that its layout seldom changes."""
    return min(max(16, 1 << size_bytes.bit_length()), MAX_STRING_BYTES)


def _room(name: str, texts: Array) -> int:
    longest = max((len(encode_text(text)) for text in set(texts.flat)), default=0)
    if longest > MAX_STRING_BYTES:
        raise InputError(f'"{name}" holds {longest} bytes of text; the limit is {MAX_STRING_BYTES}')
    return room_for(longest)


def fill(layout: Layout, batch: Batch) -> Array:
    """A byte table with a row for each record and the batch's values in the layout's fields."""
    table = np.zeros((len(batch), layout.size), np.uint8)
    for name, field in layout.fields.items():
        values, absent = batch.values[name], batch.absent.get(name)
        if field.width:
            row = bytearray(field.end)
            write = field.writer(row)
            for position, text in enumerate(values):
                write(text)
                table[position, field.offset : field.end] = memoryview(row)[field.offset :]
        else:
            cells = table[:, field.offset : field.end - 1].view(field.variable.dtype)
            cells[:] = values.reshape(cells.shape)
            table[:, field.end - 1] = 1
        if absent is not None:
            table[absent, field.offset : field.end] = 0
    return table


def _texts(field: Field, cells: Array) -> Array:
    raw = np.ascontiguousarray(cells).view(f"V{field.width + 2}")
    items = raw.reshape(-1).tolist()
    decoded = {
        item: item[2 : 2 + int.from_bytes(item[:2], "little")].decode("utf-8", "replace")
        for item in set(items)
    }
    return np.array([decoded[item] for item in items], object).reshape(raw.shape)
