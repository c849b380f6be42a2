"""Byte stuffing, as in RFC 1662: between the flags, 7E is sent as 7D 5E and 7D as 7D 5D."""

import re

from taktlog.hdlc import FLAG, MAX_FRAME_BYTES, Framing

_ESCAPE = b"\x7d"
_ESCAPED = re.compile(rb"\x7d(.)", re.S)
_MIN_CONTENT_BYTES = 4  # anything shorter is noise from a driver that switches on or off
_MAX_STUFFED_BYTES = 2 * MAX_FRAME_BYTES


def stuff(frame: bytes, framing: Framing) -> bytes:
    content = framing.content(frame).replace(_ESCAPE, b"\x7d\x5d").replace(FLAG, b"\x7d\x5e")
    return FLAG * framing.flags + content + FLAG * framing.flags


class Unstuffer:
    """Finds the frames in a stream of bytes, however it is cut into pieces."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._begun = b""  # from the latest flag on; empty while none has been seen

    def feed(self, data: bytes) -> list[bytes]:
        _, *pieces = (self._begun + data).split(FLAG)
        if not pieces:
            return []
        unfinished = pieces.pop()
        self._begun = FLAG + unfinished if len(unfinished) <= _MAX_STUFFED_BYTES else b""
        contents = (
            _ESCAPED.sub(lambda match: bytes([match[1][0] ^ 0x20]), piece)
            for piece in pieces
            if len(piece) <= _MAX_STUFFED_BYTES and not piece.endswith(_ESCAPE)  # 7D 7E aborts
        )
        return [self._framing.enclose(c) for c in contents if len(c) >= _MIN_CONTENT_BYTES]
