"""The records of a cell file, each checked by itself. Their fields are the file's keys."""

import struct
from typing import Any, Literal

import attrs

import taktlog
from taktlog_plugins.bitbus import _messages as messages
from taktlog_plugins.bitbus._messages import check_range

VERSION = 1
MAX_VARIABLE_BYTES = 4096
_MAX_NAME_LENGTH = 64
_ORDERS = {"big": ">", "little": "<"}


def _check_name(name: str, forbidden: str) -> None:
    plain = name.isprintable() and name == name.strip() and not set(name) & set(forbidden)
    if not (plain and 0 < len(name) <= _MAX_NAME_LENGTH):
        raise taktlog.SettingError(
            f"{name!r:.70} is not a name; use 1 to {_MAX_NAME_LENGTH} printable characters, "
            f"without {' or '.join(forbidden)} and without spaces at the ends",
            "name",
        )


@attrs.frozen(kw_only=True)
class VariableRecord:
    """Bytes in a node's external memory. Without a `type` they are a BYTE, or an array of them."""

    name: str
    address: int
    length: int | None = None
    type: str | None = None
    unit: str = ""
    size: int = attrs.field(init=False)
    declared: taktlog.Variable = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        _check_name(self.name, "*")
        check_range("a memory address", self.address, 0, messages.MEMORY_BYTES - 1, "address")
        if self.length is not None:
            check_range("a length", self.length, 1, MAX_VARIABLE_BYTES, "length")
        try:
            declared = taktlog.Variable(self.name, self._spell_type(), unit=self.unit)
        except taktlog.InputError as error:
            raise taktlog.SettingError(str(error), "type") from None
        if declared.base == "STRING" and (declared.count or not declared.length):
            raise taktlog.SettingError('a text is one STRING with a length: "STRING[16]"', "type")
        size = declared.length or struct.calcsize(f">{declared.count or 1}{declared.dtype}")
        check_range("a length", size, 1, MAX_VARIABLE_BYTES, "type")
        if self.length not in (None, size):
            raise taktlog.SettingError(
                f"the type {declared.type} takes {size} bytes, not {self.length}; change one",
                "length",
            )
        if self.address + size > messages.MEMORY_BYTES:
            raise taktlog.SettingError(f"{size} bytes from here reach past 0xffff", "address")
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "declared", declared)

    def _spell_type(self) -> str:
        if self.type is None and self.length is None:
            raise taktlog.InputError("give it a length or a type")
        if self.type is None:
            return "BYTE" if self.length == 1 else f"BYTE[{self.length}]"
        is_text = self.type.strip().upper() == "STRING"
        return f"STRING[{self.length}]" if is_text and self.length else self.type


@attrs.frozen(kw_only=True)
class NodeRecord:
    """`download` is an Intel HEX file, which goes to `memory`; `first_itd` starts its software."""

    name: str
    address: int
    function: str = ""
    download: str | None = None
    first_itd: int | None = None
    memory: Literal["code", "external"] = "code"
    max_message: int = messages.SHORT_MESSAGE
    byte_order: Literal["big", "little"] = "big"
    variables: tuple[VariableRecord, ...] = ()

    def __attrs_post_init__(self) -> None:
        _check_name(self.name, ".*")
        nodes = messages.FIRST_NODE, messages.LAST_NODE
        check_range("a node's address", self.address, *nodes, "address")
        sizes = messages.SHORT_MESSAGE, messages.LONG_MESSAGE
        check_range("the longest message", self.max_message, *sizes, "max_message")
        if self.first_itd is not None:
            last = messages.MEMORY_BYTES - messages.DESCRIPTOR_BYTES
            check_range("a descriptor's address", self.first_itd, 0, last, "first_itd")
        if self.download is not None and not (self.download and self.download.isprintable()):
            raise taktlog.SettingError(
                "expected a path; write it with / or in 'single quotes'", "download"
            )


@attrs.frozen(kw_only=True)
class MessageRecord:
    """Copies the variable `source` to the variable `sink`. Both are written NODE.VARIABLE."""

    source: str
    sink: str
    period_ns: int

    def __attrs_post_init__(self) -> None:
        if not 10**6 <= self.period_ns <= 86_400 * 10**9:
            raise taktlog.SettingError("a period is from 1ms to 1d", "period")


@attrs.frozen(kw_only=True)
class Records:
    version: int = VERSION
    bit_rate: int = 375_000
    node: tuple[NodeRecord, ...] = ()
    message: tuple[MessageRecord, ...] = ()

    def __attrs_post_init__(self) -> None:
        check_range("the bit rate", self.bit_rate, 1200, 100_000_000, "bit_rate")


@attrs.frozen(eq=False)
class Place:
    """A variable on its node, under its full name, and the meaning of its bytes."""

    name: str
    node: NodeRecord
    variable: VariableRecord

    @property
    def declared(self) -> taktlog.Variable:
        """As a series records it. There, text is UTF-8, which may take two bytes for one."""
        own = self.variable.declared
        kind = f"STRING[{2 * own.length}]" if own.length else own.type
        return attrs.evolve(own, name=self.name, type=kind)

    @property
    def _layout(self) -> str:
        declared = self.variable.declared
        return f"{_ORDERS[self.node.byte_order]}{declared.count or 1}{declared.dtype}"

    def decode(self, data: bytes) -> Any:
        declared = self.variable.declared
        if declared.length:
            # One character for each byte, so that no content is lost or refused.
            return data.partition(b"\0")[0].decode("latin-1")
        values = struct.unpack(self._layout, data)
        return values if declared.count else values[0]

    def encode(self, value: Any) -> bytes:
        """Raises InputError for a value that does not fit."""
        declared = self.variable.declared
        try:
            if not declared.length:
                return struct.pack(self._layout, *(value if declared.count else [value]))
            if len(text := str(value).encode("latin-1")) <= declared.length:
                return text.ljust(declared.length, b"\0")
        except (struct.error, OverflowError, UnicodeError, TypeError):
            pass
        raise taktlog.InputError(
            f"{self.name} has the type {declared.type} and cannot hold {value!r:.60}"
        )
