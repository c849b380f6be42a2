"""The parts of linux/synclink.h and linux/tty.h that are used, under the headers' names."""

import ctypes

N_HDLC = 13
MGSL_MODE_HDLC = 2
MGSL_INTERFACE_RS422 = 3
MGSL_INTERFACE_RTS_EN = 0x10
HDLC_FLAG_AUTO_RTS = 0x0080
HDLC_FLAG_RXC_RXCPIN = 0x0000
HDLC_FLAG_RXC_DPLL = 0x0100
HDLC_FLAG_TXC_BRG = 0x0800
HDLC_FLAG_DPLL_DIV16 = 0x2000
HDLC_CRC_NONE = 0
HDLC_ENCODING_NRZ = 0
HDLC_ENCODING_NRZI_SPACE = 3
HDLC_PREAMBLE_LENGTH_16BITS = 1
HDLC_PREAMBLE_PATTERN_NONE = 0
HDLC_PREAMBLE_PATTERN_ZEROS = 1
HDLC_PREAMBLE_PATTERN_FLAGS = 2
HDLC_TXIDLE_FLAGS = 0


class Params(ctypes.Structure):
    """MGSL_PARAMS."""

    _fields_ = (
        ("mode", ctypes.c_ulong),
        ("loopback", ctypes.c_ubyte),
        ("flags", ctypes.c_ushort),
        ("encoding", ctypes.c_ubyte),
        ("clock_speed", ctypes.c_ulong),
        ("addr_filter", ctypes.c_ubyte),
        ("crc_type", ctypes.c_ushort),
        ("preamble_length", ctypes.c_ubyte),
        ("preamble", ctypes.c_ubyte),
        ("data_rate", ctypes.c_ulong),
        ("data_bits", ctypes.c_ubyte),
        ("stop_bits", ctypes.c_ubyte),
        ("parity", ctypes.c_ubyte),
    )


def _request(number: int, direction: int = 0) -> int:
    """An ioctl's number as x86, Arm and RISC-V lay it out. Those with a direction carry Params."""
    size_bytes = ctypes.sizeof(Params) if direction else 0
    return direction << 30 | size_bytes << 16 | ord("m") << 8 | number


MGSL_IOCSPARAMS = _request(0, direction=1)
MGSL_IOCGPARAMS = _request(1, direction=2)
MGSL_IOCSTXIDLE = _request(2)
MGSL_IOCRXENABLE = _request(5)
MGSL_IOCSIF = _request(10)
