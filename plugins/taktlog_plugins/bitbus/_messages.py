"""Messages, the data of the RAC commands, and task descriptors."""

import enum
import functools
import re
from typing import Any, NamedTuple, Self

import attrs
import construct as c

import taktlog

FIRST_NODE, LAST_NODE = 1, 250
SHORT_MESSAGE, LONG_MESSAGE = 20, 255  # the 8044, and IEEE 1118
LINK_BYTES = 2  # counted in a message's length; assumed to exist in memory only
HEADER_BYTES = 5
ADDRESS_BYTES = 2
MEMORY_BYTES = 0x10000
MAX_TASKS = 8
FIRST_ERROR = 0x80
REPLY, FROM_EXTENSION, TO_EXTENSION = 0x80, 0x40, 0x20
RAC_FUNCTION_ID, USER_FUNCTION_IDS = 0x01, range(0x80, 0xFF)
FIRST_DESCRIPTOR = 0xFFF0  # assumed: the chain of tasks that a reset starts


class Command(enum.IntEnum):
    RESET = 0x00
    CREATE_TASK = 0x01
    DELETE_TASK = 0x02
    GET_FUNCTION_IDS = 0x03
    PROTECT = 0x04
    READ_IO = 0x05
    WRITE_IO = 0x06
    UPDATE_IO = 0x07
    READ_MEMORY = 0x08
    WRITE_MEMORY = 0x09
    OR_IO = 0x0A
    AND_IO = 0x0B
    XOR_IO = 0x0C
    WRITE_INTERNAL = 0x0D  # assumed: these two stand in BAPI's order, not in that of EPICS
    READ_INTERNAL = 0x0E
    NODE_INFO = 0x0F
    OFFLINE = 0x10
    READ_CODE = 0x11
    WRITE_CODE = 0x12


_HEADER = c.Struct(
    "length" / c.Byte,
    "flags" / c.Byte,
    "node" / c.Byte,
    "tasks" / c.BitStruct("source" / c.Nibble, "destination" / c.Nibble),
    "code" / c.Byte,
)
BYTE = c.Byte
ADDRESS = c.Int16ub
_MEMORY = c.Struct("address" / ADDRESS, "data" / c.GreedyBytes)
# Assumed: the pairs repeat, and the reply echoes them with the resulting values.
PAIRS = c.GreedyRange(c.Sequence("address" / c.Byte, "value" / c.Byte))
# Assumed: the last two fields.
_NODE_INFO = c.Struct(
    "name" / c.Bytes(6),
    "version" / c.Bytes(2),
    "memory_flags" / c.Optional(c.Byte),
    "max_message" / c.Optional(c.Byte),
)
# Assumed: all of it.
_DESCRIPTOR = c.Struct(
    c.Const(b"\xaa\x55"),
    "start" / ADDRESS,
    "stack_length" / c.Byte,
    "function_id" / c.Byte,
    "rank" / c.BitStruct("register_bank" / c.Nibble, "priority" / c.Nibble),
    "interrupt_mask" / c.Int16ub,
    "next" / ADDRESS,
)
DESCRIPTOR_BYTES: int = _DESCRIPTOR.sizeof()


class Message(NamedTuple):
    """An order or a reply. `code` is the command or the response; task 0 is RAC."""

    node: int
    code: int
    data: bytes = b""
    task: int = 0
    source_task: int = 0
    flags: int = FROM_EXTENSION

    def encode(self) -> bytes:
        node, code, data, task, source_task, flags = self
        length = LINK_BYTES + HEADER_BYTES + len(data)
        return _build_header(length, flags, node, source_task, task, code) + data

    def reply(self, response: int = 0, data: bytes = b"") -> "Message":
        return Message(self.node, response, data, self.task, self.source_task, self.flags | REPLY)

    def answers(self, order: "Message") -> bool:
        route = order.node, order.task, order.source_task
        return bool(self.flags & REPLY) and (self.node, self.task, self.source_task) == route

    @property
    def resets(self) -> bool:
        return not (self.code or self.task)

    def describe(self) -> str:
        if self.task or self.code > max(Command):
            return f"command 0x{self.code:02X} to task {self.task}"
        return f'"{Command(self.code).name.lower().replace("_", " ")}"'


def decode(information: bytes) -> tuple[Message, int]:
    """A message, and by how many bytes it falls short of its stated length: 0 if it is sound."""
    header = information[:HEADER_BYTES].ljust(HEADER_BYTES, b"\0")
    length, flags, node, source_task, task, code = _parse_header(header)
    message = Message(node, code, information[HEADER_BYTES:], task, source_task, flags)
    if len(information) < HEADER_BYTES:
        return message, HEADER_BYTES - len(information)
    return message, length - LINK_BYTES - len(information)


# A cell repeats the same few headers for ever, and construct takes longer than the wire.
@functools.lru_cache(maxsize=16384)
def _build_header(length: int, flags: int, node: int, source: int, task: int, code: int) -> bytes:
    check_range("a message's length", length, 0, LONG_MESSAGE)
    check_range("a task's number", max(source, task), 0, 15)
    check_range("a command", code, 0, 255)
    tasks = {"source": source, "destination": task}
    fields = {"length": length, "flags": flags, "node": node, "tasks": tasks, "code": code}
    return bytes(_HEADER.build(fields))


@functools.lru_cache(maxsize=16384)
def _parse_header(header: bytes) -> tuple[int, int, int, int, int, int]:
    got = _HEADER.parse(header)
    return got.length, got.flags, got.node, got.tasks.source, got.tasks.destination, got.code


def data_room(max_message: int) -> int:
    """The data bytes that fit into a message of this length."""
    return max_message - LINK_BYTES - HEADER_BYTES


def pieces(address: int, length: int, max_message: int) -> list[range]:
    """The addresses of a long transfer, split so that each part fits a message."""
    step, end = data_room(max_message) - ADDRESS_BYTES, address + length
    return [range(first, min(first + step, end)) for first in range(address, end, step)]


def memory_order(node: int, command: Command, address: int, data: bytes) -> Message:
    """An upload, with a placeholder for each byte in `data`, or a download."""
    return Message(node, command, _MEMORY.build({"address": address, "data": data}))


@functools.lru_cache(maxsize=16384)
def parse_address(field: bytes) -> int:
    """The memory address that begins an order's data."""
    return int(ADDRESS.parse(field))


def check_range(what: str, value: int, low: int, high: int, *keys: str) -> None:
    """Raise SettingError for a number that does not fit its field."""
    if not low <= value <= high:
        spell = "{:#04x}".format if "address" in what else str
        raise taktlog.SettingError(
            f"{what} is from {spell(low)} to {spell(high)}, not {spell(value):.20}", *keys
        )


def parse_number(text: str, what: str) -> int:
    """A decimal number, or a hexadecimal one written 0x300 or 300h."""
    forms = r"0x([0-9a-f]{1,8})|([0-9a-f]{1,8})h|([0-9]{1,9})"
    if match := re.fullmatch(forms, text.strip().lower()):
        return int(match[3]) if match[3] else int(match[1] or match[2], 16)
    raise taktlog.InputError(f'{what}: "{text:.40}" is not a number; write it as 32, 0x20 or 20h')


def parse_node(text: str, what: str) -> int:
    address = parse_number(text, what)
    check_range(f"{what}: a node's address", address, FIRST_NODE, LAST_NODE)
    return address


@attrs.frozen
class NodeInfo:
    """What a node says of itself. It may leave out the last two."""

    name: str
    version: str
    memory_flags: int | None = None
    max_message: int | None = None

    @classmethod
    def parse(cls, data: bytes) -> Self | None:
        if (got := _parse(_NODE_INFO, data)) is None:
            return None
        name, version = (text.decode("latin-1").strip("\0 ") for text in (got.name, got.version))
        return cls(name, version, got.memory_flags, got.max_message)

    def __bytes__(self) -> bytes:
        texts = {"name": self.name.ljust(6).encode(), "version": self.version.ljust(2).encode()}
        return bytes(_NODE_INFO.build(attrs.asdict(self) | texts))


@attrs.frozen(kw_only=True)
class Descriptor:
    """An initial task descriptor (ITD). `bytes(descriptor)` is its image; `next` 0 ends a chain."""

    function_id: int
    start: int = 0
    stack_length: int = 16
    register_bank: int = 0
    priority: int = 1
    interrupt_mask: int = 0
    next: int = 0

    @classmethod
    def parse(cls, data: bytes) -> Self | None:
        """None if the bytes are not a descriptor."""
        if (got := _parse(_DESCRIPTOR, data)) is None:
            return None
        fields = {**got, **got.rank}
        return cls(**{name: fields[name] for name in attrs.fields_dict(cls)})

    def __bytes__(self) -> bytes:
        fields = attrs.asdict(self)
        return bytes(_DESCRIPTOR.build(fields | {"rank": fields}))


def _parse(layout: Any, data: bytes) -> Any:
    try:
        return layout.parse(data)
    except c.ConstructError:
        return None
