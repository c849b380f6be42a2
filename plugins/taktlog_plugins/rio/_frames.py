"""The 14-byte frame, and the layouts of its four data bytes. Master and emulator share them."""

import functools
from typing import NamedTuple

import construct

from taktlog.hdlc import check_sequence
from taktlog_plugins.rio._profile import Profile

# Headers. A frame to a unit adds the station.
ONLINE = 0xFF00
OFFLINE = 0x4900
NORMAL = 0x5200
REFUSED = 0x4500

_FRAME_BYTES = 14
_BODY = slice(3, 9)
_REMEMBERED = 128


class Frame(NamedTuple):
    """`data` has DO0, DI0 or ID0 in its low byte. `intact` says that the CRC is right."""

    header: int
    data: int
    intact: bool = True


class Identity(NamedTuple):
    """The data of a reply in offline status mode: ID0, ID1, and ID2 with ID3."""

    code: int
    settings: int
    status: int = 0


class Command(NamedTuple):
    """The data of an exchange with a channel. The reply repeats `code` and `channel`."""

    code: int
    channel: int
    value: int = 0


def split(data: int) -> tuple[int, int, int]:
    """The fields of an Identity or a Command: two bytes and a 16-bit word."""
    return data & 0xFF, data >> 8 & 0xFF, data >> 16


def join(fields: tuple[int, int, int]) -> int:
    return fields[0] | fields[1] << 8 | fields[2] << 16


class Codec:
    """`encode` and `decode` remember recent frames, since most of a scan repeats the one before."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._flags = profile.framing.flag * profile.framing.flags
        flags = construct.Const(self._flags)
        header = construct.Int16ub if profile.header_order == "big" else construct.Int16ul
        body = construct.Struct("header" / header, "data" / construct.Int32ul)
        frame = construct.Struct(flags, *body.subcons, "crc" / construct.Bytes(2), flags)
        self._build, self._parse = body.compile().build, frame.compile().parse
        self.encode = functools.lru_cache(_REMEMBERED)(self._encode)
        self.decode = functools.lru_cache(_REMEMBERED)(self._decode)

    def _crc(self, body: bytes) -> bytes:
        crc = check_sequence(body, self._profile.crc_start, self._profile.crc_final_xor)
        return crc if self._profile.crc_order == "little" else crc[::-1]

    def _encode(self, header: int, data: int = 0) -> bytes:
        body: bytes = self._build({"header": header, "data": data})
        return self._flags + body + self._crc(body) + self._flags

    def _decode(self, raw: bytes) -> Frame | None:
        """None for anything that lacks a frame's length or flags."""
        if len(raw) != _FRAME_BYTES:
            return None
        try:
            fields = self._parse(raw)
        except construct.ConstError:
            return None
        return Frame(fields["header"], fields["data"], fields["crc"] == self._crc(raw[_BODY]))
