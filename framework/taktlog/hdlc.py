"""What HDLC buses and their transports share: flags and the check sequence.

A *frame* is what stands on the line before zero insertion: flags, body, check sequence, flags.
Its *content* is the part between the flags.
"""

import binascii
from typing import Literal

import attrs

from taktlog._errors import DamageError

__all__ = ["FLAG", "MAX_FRAME_BYTES", "REMOTE_IO", "SDLC", "Framing", "check_sequence"]

FLAG = b"\x7e"
MAX_FRAME_BYTES = 4096  # a transport may cut off or drop a longer frame
_MIRROR = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def check_sequence(body: bytes, start: int = 0xFFFF, final_xor: int = 0xFFFF) -> bytes:
    """The two bytes that follow a body, low byte first. By default they are CRC-16/X-25."""
    # X-25 is the mirror image of the CRC that binascii computes in C.
    mirrored = binascii.crc_hqx(body.translate(_MIRROR), start) ^ final_xor
    return mirrored.to_bytes(2, "big").translate(_MIRROR)


@attrs.frozen
class Framing:
    """How one bus frames its bodies: the number of `flags` at each end, and its usual pcap format.

    The number has to be known, since a content may itself begin or end with the flag's value.
    `flag` is how a frame spells it; serial and synchronous lines always carry 7E.
    """

    flags: int = 1
    capture_format: Literal["fcs", "sdlc"] = "fcs"
    flag: bytes = FLAG

    def wrap(self, body: bytes) -> bytes:
        """The frame that carries a body."""
        return self.enclose(body + check_sequence(body))

    def unwrap(self, frame: bytes) -> bytes:
        """A frame's body. Raises DamageError if its flags or its check sequence are wrong."""
        content = self.content(frame)
        if len(content) < 3 or len(content) == len(frame):
            raise DamageError("the frame is too short, or lacks its flags")
        if check_sequence(body := content[:-2]) != content[-2:]:
            raise DamageError("the frame's check sequence is wrong")
        return body

    def enclose(self, content: bytes) -> bytes:
        """Put the flags round a content, whatever its check sequence."""
        flags = self.flag * self.flags
        return flags + content + flags

    def content(self, frame: bytes) -> bytes:
        """What stands between the flags, unchecked. Without its flags, the whole frame."""
        count = self.flags
        if len(frame) >= 2 * count and frame[:count] == frame[-count:] == self.flag * count:
            return frame[count:-count]
        return frame


SDLC = Framing(1, "sdlc")  # BITBUS
REMOTE_IO = Framing(3, "fcs")
