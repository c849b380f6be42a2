"""The SDLC subset of BITBUS: a frame's body is address, control byte and information."""

import enum
from typing import NamedTuple


class Kind(enum.Enum):
    """The control byte with both counters at 0. The poll/final bit is always set."""

    INFO = 0x10
    RR = 0x11
    RNR = 0x15
    DISC = 0x53
    UA = 0x73
    SNRM = 0x93
    FRMR = 0x97


INFO, RR, RNR, DISC, UA, SNRM, FRMR = Kind
MODULUS = 8


class Control(NamedTuple):
    """`nr` is the number of the I frame that the sender expects next, and `ns` this frame's."""

    kind: Kind
    nr: int = 0
    ns: int = 0


def encode(address: int, kind: Kind, nr: int = 0, ns: int = 0, information: bytes = b"") -> bytes:
    return bytes((address, kind._value_ | nr << 5 | ns << 1)) + information


_CONTROLS = {
    encode(0, kind, nr, ns)[1]: Control(kind, nr, ns)
    for kind in Kind
    for nr in range(MODULUS if kind in (INFO, RR, RNR) else 1)
    for ns in range(MODULUS if kind is INFO else 1)
}


def decode(body: bytes) -> Control | None:
    """None for a control byte outside the subset, or information in a frame that takes none."""
    control = _CONTROLS.get(body[1]) if len(body) > 1 else None
    return control if control and (len(body) == 2 or control.kind is INFO) else None
