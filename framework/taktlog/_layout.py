"""Values as bytes in a row: the shape of process images, I/O buffers and queue records.

Each variable is a field: its little-endian value, then one byte that is 1 if it is present. A
STRING is a 16-bit length and a fixed number of bytes. The control process uses this module, so
it must not import numpy.
"""

import functools
import struct
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from taktlog._errors import InputError
from taktlog._schema import CODES, Variable

KEY = struct.Struct("<qqq")  # index, time_ns, cycle
DEFAULT_STRING_BYTES = 80  # as most IEC 61131-3 systems have it
REJECTED = (struct.error, TypeError, ValueError, OverflowError)
_compile = functools.lru_cache(maxsize=256)(struct.Struct)


def encode_text(text: str) -> bytes:
    """UTF-8, with "?" for each lone surrogate (the form in which invalid input arrives)."""
    if not isinstance(text, str):
        raise TypeError("expected text")
    return text.encode("utf-8", "replace")


class Field:
    """Where one variable lies in a row."""

    __slots__ = ("_count", "_struct", "end", "offset", "truncations", "variable", "width")

    def __init__(self, variable: Variable, offset: int, width: int | None = None) -> None:
        self.variable, self.offset, self._count = variable, offset, variable.count
        self.width = self.truncations = 0
        if variable.base == "STRING":
            self.width = width or variable.length or DEFAULT_STRING_BYTES
            self._struct = _compile("<" + f"H{self.width}s" * (self._count or 1) + "?")
        else:
            self._struct = _compile(f"<{self._count or 1}{CODES[variable.base]}?")
        self.end = offset + self._struct.size

    def writer(self, row: bytearray) -> Callable[[Any], None]:
        """A function that sets the value. For an unfit one it raises one of REJECTED."""
        # `pack_into` would clear the field before it finds that a value is unfit.
        pack, span = self._struct.pack, slice(self.offset, self.end)

        def write(value: Any) -> None:
            row[span] = pack(value, True)

        def write_truth(value: Any) -> None:
            row[span] = pack(abs(value), True)  # `abs` refuses text, which would be true

        def write_parts(value: Any) -> None:
            row[span] = pack(*self._parts(value), True)

        if self.width or self._count:
            return write_parts
        return write_truth if self.variable.base == "BOOL" else write

    def _parts(self, value: Any) -> Iterable[Any]:
        if self._count and isinstance(value, str):
            raise TypeError("expected a sequence")
        if self.width:
            return self._texts(value)
        return map(abs, value) if self.variable.base == "BOOL" else iter(value)

    @property
    def holds(self) -> str:
        """What the field takes, for a message."""
        code = self.variable.dtype
        one = {"O": "text", "?": "true or false", "d": "a number"}.get(code)
        if code == "f":
            one = "a number from -3.4e38 to 3.4e38"
        elif one is None:
            values = 256 ** struct.calcsize(f"<{code}")
            low = -values // 2 if code.islower() else 0
            one = f"a whole number from {low} to {low + values - 1}"
        return one if self._count is None else f"{self._count} elements, each {one}"

    def _texts(self, value: Any) -> list[int | bytes]:
        parts: list[int | bytes] = []
        for text in [value] if self._count is None else value:
            data = encode_text(text)
            if len(data) > self.width:
                self.truncations += 1
                data = data[: self.width].decode("utf-8", "ignore").encode()
            parts += len(data), data
        return parts

    def reader(self, row: bytearray) -> Callable[[], tuple[Any, ...]]:
        """A function that gives the value, and whether it is present."""
        unpack = functools.partial(self._struct.unpack_from, row, self.offset)
        if self._count is None and not self.width:
            return unpack

        def read() -> tuple[Any, ...]:
            *parts, present = unpack()
            if self.width:
                parts = [d[:n].decode() for n, d in zip(parts[::2], parts[1::2], strict=True)]
            return (parts[0] if self._count is None else tuple(parts)), present

        return read

    def clear(self, row: bytearray) -> None:
        """Make the value absent."""
        row[self.offset : self.end] = bytes(self.end - self.offset)

    @property
    def fallback(self) -> Any:
        """What a program reads while the value is absent."""
        value: object = self.variable.fallback
        if value is None:
            value = {"?": False, "f": 0.0, "d": 0.0, "O": ""}.get(self.variable.dtype, 0)
        return value if self._count is None else (value,) * self._count


class Layout:
    """Fields one after another from `start`. `widths` overrides the room for STRINGs."""

    def __init__(
        self, variables: Iterable[Variable], start: int = 0, widths: Mapping[str, int] | None = None
    ) -> None:
        self.fields: dict[str, Field] = {}
        self.size = start
        for variable in variables:
            field = Field(variable, self.size, (widths or {}).get(variable.name))
            self.fields[variable.name] = field
            self.size = field.end

    def spans(self, names: Iterable[str]) -> list[slice]:
        """The fewest slices that cover these fields in this order."""
        spans: list[slice] = []
        for name in names:
            field = self.fields[name]
            joined = spans and spans[-1].stop == field.offset
            spans.append(slice(spans.pop().start if joined else field.offset, field.end))
        return spans


def check_fallback(variable: Variable) -> None:
    field = Field(variable, 0)
    try:
        field.writer(bytearray(field.end))(field.fallback)
    except REJECTED:
        raise InputError(
            f'"{variable.name}" ({variable.type}) cannot fall back to {variable.fallback!r}; '
            f"give {field.holds}"
        ) from None
