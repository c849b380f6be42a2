"""A source's values as they stand, in the row that a cycle or a following series takes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from taktlog._layout import REJECTED, Layout, encode_text
from taktlog._rows import room_for
from taktlog._schema import MAX_STRING_BYTES, Variable


class HeldValues:
    """`count(counter, amount)` is told of bad values and of truncated texts.

    With `growing`, a STRING without a declared length gets the room that its values need.
    """

    def __init__(self, count: Callable[[str, int], None], growing: bool) -> None:
        self._count, self._growing = count, growing
        self.layout, self.row = Layout(()), bytearray()
        self.revision = 0
        self._widths: dict[str, int] = {}

    def arrange(self, variables: Sequence[Variable]) -> None:
        """Lay the row out anew. Values whose type stays are kept."""
        old, old_row = self.layout.fields, self.row
        self.layout = Layout(variables, widths=self._widths)
        self.row = bytearray(self.layout.size)
        self._writers = {name: f.writer(self.row) for name, f in self.layout.fields.items()}
        self._texts = [field for field in self.layout.fields.values() if field.width]
        for name, field in self.layout.fields.items():
            if name in old and old[name].variable.type == field.variable.type:
                value, present = old[name].reader(old_row)()
                if present:
                    self._writers[name](value)
        self.revision += 1

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(field.width for field in self._texts)

    def update(self, values: Mapping[str, Any]) -> None:
        """Names that the row lacks are passed over."""
        if self._growing:
            self._grow(values)
        writers, fields = self._writers, self.layout.fields
        for name, value in values.items():
            if write := writers.get(name):
                if value is None:
                    fields[name].clear(self.row)
                    continue
                try:
                    write(value)
                except REJECTED:
                    fields[name].clear(self.row)
                    self._count("bad_values", 1)
        for field in self._texts:
            if field.truncations:
                self._count("truncated", field.truncations)
                field.truncations = 0

    def _grow(self, values: Mapping[str, Any]) -> None:
        grown = False
        for field in self._texts:
            variable = field.variable
            value = values.get(variable.name)
            if value is not None and not variable.length and field.width < MAX_STRING_BYTES:
                texts = value if isinstance(value, list | tuple) else [value]
                need = max((len(encode_text(t)) for t in texts if isinstance(t, str)), default=0)
                if need > field.width:
                    self._widths[variable.name], grown = room_for(need), True
        if grown:
            self.arrange([field.variable for field in self.layout.fields.values()])

    def clear(self) -> bool:
        """Make all values absent, and say whether any was present."""
        nothing = bytes(len(self.row))
        changed, self.row[:] = self.row != nothing, nothing
        return changed
