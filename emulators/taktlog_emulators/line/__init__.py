"""An emulated half-duplex multi-drop HDLC line, at bit level, with seeded faults."""

from taktlog_emulators.line._line import End, Line
from taktlog_emulators.line._noise import Fault, Noise, NoisyLink

__all__ = ["End", "Fault", "Line", "Noise", "NoisyLink"]
