"""Frames as signals: flags, zero insertion and NRZI.

Bits and levels are strings of "0" and "1" in the order of time. An idle line is at level 1.
"""

from taktlog.hdlc import Framing

_FLAG = "01111110"
_MIN_CONTENT_BITS = 32  # HDLC receivers ignore anything shorter


def to_bits(frame: bytes, framing: Framing) -> str:
    """Least significant bit first, with a 0 after any five 1s between the flags."""
    content = framing.content(frame)
    number = int.from_bytes(content + b"\x01", "little")  # the 1 keeps the leading zeros
    flags = _FLAG * framing.flags
    return flags + f"{number:b}"[:0:-1].replace("11111", "111110") + flags


def from_bits(bits: str) -> list[bytes]:
    """The contents between flags, without those that are aborted, too short or not whole bytes."""
    contents = []
    for between in bits.split(_FLAG)[1:-1]:
        plain = between.replace("111110", "11111")
        if "111111" not in between and len(plain) >= _MIN_CONTENT_BITS and len(plain) % 8 == 0:
            contents.append(int(plain[::-1], 2).to_bytes(len(plain) // 8, "little"))
    return contents


def to_levels(bits: str) -> str:
    """NRZI: a 0 changes the level, and a 1 keeps it."""
    ones = (1 << len(bits)) - 1
    changes, shift = int(bits, 2) ^ ones, 1
    while shift < len(bits):  # each place becomes the parity of the changes up to it
        changes ^= changes >> shift
        shift *= 2
    return f"{changes ^ ones:0{len(bits)}b}"


def from_levels(levels: str) -> str:
    if not levels:
        return ""
    ones = (1 << len(levels)) - 1
    low = int(levels, 2) ^ ones
    return f"{low ^ (low >> 1) ^ ones:0{len(levels)}b}"


def overlay(levels: str, other: str, offset: int) -> str:
    """`levels` while a second driver, which began `offset` bits later, also pulls the line low."""
    aligned = ("1" * offset + other if offset >= 0 else other[-offset:]).ljust(len(levels), "1")
    return "".join(map(min, levels, aligned))
