"""The protocol between a sender and a collector, without I/O. docs/collecting.md defines it."""

import enum
import json
import struct
from collections.abc import Collection
from uuid import UUID

import attrs

import taktlog
from taktlog.collector import Origin

MAGIC = b"TAKTLOG"
VERSION = 1
OPENING = MAGIC + bytes([VERSION])
HEADER = struct.Struct("<cI")
_INDEX = struct.Struct("<q")
_MAX_TEXT_BYTES = 16_384


class ProtocolError(taktlog.TaktlogError):
    """The peer broke the protocol, or is not allowed in."""


class Kind(bytes, enum.Enum):
    HELLO = b"H"
    BLOCK = b"B"
    PING = b"P"
    ACK = b"A"
    REFUSAL = b"R"


_SIZES = {
    Kind.HELLO: (2, _MAX_TEXT_BYTES),
    Kind.BLOCK: (1, taktlog.Block.MAX_BYTES),
    Kind.PING: (0, 0),
    Kind.ACK: (_INDEX.size, _INDEX.size),
    Kind.REFUSAL: (0, _MAX_TEXT_BYTES),
}


def frame(kind: Kind, payload: bytes = b"") -> bytes:
    return HEADER.pack(kind.value, len(payload)) + payload


def parse_header(data: bytes, expected: Collection[Kind]) -> tuple[Kind, int]:
    """A frame's kind, and the size of its payload."""
    code, size = HEADER.unpack(data)
    if code not in expected:
        raise ProtocolError("what came is not the taktlog protocol")
    least, most = _SIZES[kind := Kind(code)]
    if not least <= size <= most:
        raise ProtocolError(f"a {kind.name} frame has {least} to {most} bytes, not {size}")
    return kind, size


def check_opening(data: bytes) -> None:
    if not data.startswith(MAGIC):
        raise ProtocolError('what came is not the taktlog protocol; a sender needs format "blocks"')
    if data != OPENING:
        raise ProtocolError(
            f"the sender speaks version {data[-1]} of the protocol, and the collector "
            f"version {VERSION}; upgrade the older one"
        )


@attrs.frozen
class Hello:
    origin: Origin
    token: str | None = attrs.field(default=None, repr=False)

    def encode(self) -> bytes:
        origin = self.origin
        fields = {"machine": origin.machine, "series": origin.series, "uuid": str(origin.uuid)}
        return frame(Kind.HELLO, json.dumps({**fields, "token": self.token}).encode())

    @classmethod
    def parse(cls, payload: bytes) -> "Hello":
        try:
            data = json.loads(payload)
            machine, series, uuid = data["machine"], data["series"], data["uuid"]
            token = data.get("token")
            for text in (machine, series, uuid, "" if token is None else token):
                str.encode(text)
            return cls(Origin(machine, series, UUID(uuid)), token)
        except taktlog.InputError as error:
            raise ProtocolError(str(error)) from None
        except (ValueError, TypeError, KeyError, RecursionError):
            raise ProtocolError("a HELLO is JSON with machine, series and uuid as text") from None


def ack(index: int) -> bytes:
    return frame(Kind.ACK, _INDEX.pack(index))


def parse_ack(payload: bytes) -> int:
    index: int = _INDEX.unpack(payload)[0]
    if index < 0:
        raise ProtocolError("an ACK holds a negative index")
    return index


def refusal(reason: str) -> bytes:
    return frame(Kind.REFUSAL, reason.encode(errors="replace")[:_MAX_TEXT_BYTES])
