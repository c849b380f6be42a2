"""The kinds of unit, and the wire facts that the protocol's only description leaves open."""

from typing import Literal

import attrs

import taktlog
from taktlog.hdlc import REMOTE_IO, Framing

STATIONS = range(8)
DISPLAY_CHARACTERS = 16
Letter = Literal["A", "B", "C", "D", "E", "F"]


@attrs.frozen
class UnitType:
    inputs: int = 0
    outputs: int = 0
    counters: int = 0
    analog_inputs: int = 0
    analog_outputs: int = 0
    display: bool = False

    @property
    def stations(self) -> int:
        return 2 if self.inputs > 32 or self.counters or self.analog_inputs else 1

    def __str__(self) -> str:
        if self.display:
            return f"display of {DISPLAY_CHARACTERS} characters"
        parts = {
            "in": self.inputs,
            "out": self.outputs,
            "pulse counters": self.counters,
            "analog in": self.analog_inputs,
            "analog out": self.analog_outputs,
        }
        return ", ".join(f"{number} {what}" for what, number in parts.items() if number)


TYPES: dict[str, UnitType] = {
    "A": UnitType(32, 32),
    "B": UnitType(64, 48),
    "C": UnitType(64, 48, analog_outputs=1),
    "D": UnitType(32, 32, counters=2),
    "E": UnitType(32, 32, analog_inputs=4, analog_outputs=1),
    "F": UnitType(display=True),
}


def claim_stations(taken: dict[int, str], station: int, letter: str) -> None:
    """Note a unit's stations in `taken`. Raises InputError if they are not free, or not there."""
    count = TYPES[letter].stations
    wide = f"type {letter} occupies two stations, and " if count > 1 else ""
    for number in range(station, station + count):
        if number not in STATIONS:
            raise taktlog.InputError(
                f"{wide}there is no station {number}; choose one from 0 to {len(STATIONS) - count}"
            )
        if number in taken:
            raise taktlog.InputError(
                f"{wide}station {number} already belongs to {taken[number]}; move one of them"
            )
        span = f"stations {station} and {station + 1}" if count > 1 else f"station {station}"
        taken[number] = f"the type {letter} unit on {span}"


@attrs.frozen(kw_only=True)
class Profile:
    """taktlog's choices. Real units may need others."""

    flag: int = 0x7E
    header_order: Literal["big", "little"] = "big"
    crc_start: int = 0xFFFF
    crc_final_xor: int = 0xFFFF
    crc_order: Literal["big", "little"] = "little"
    ids: dict[str, int] = attrs.Factory(dict)  # ID0 by type; by default the letter in ASCII
    pulse_command: int = 0x01
    analog_command: int = 0x02
    display_command: int = 0x03
    repeats_command: bool = True
    analog_bits: int = 12
    analog_volts: float = 10.0

    def __attrs_post_init__(self) -> None:
        ranges = dict.fromkeys(
            ("flag", "pulse_command", "analog_command", "display_command"), (0, 0xFF)
        )
        ranges |= dict.fromkeys(("crc_start", "crc_final_xor"), (0, 0xFFFF))
        for key, (low, high) in {**ranges, "analog_bits": (2, 16)}.items():
            if not low <= getattr(self, key) <= high:
                raise taktlog.SettingError(f"must be from {low} to {high}", key)
        if not 0.001 <= self.analog_volts <= 1000:
            raise taktlog.SettingError("must be from 0.001 to 1000", "analog_volts")
        for letter, code in self.ids.items():
            if letter not in TYPES or not 0 <= code <= 0xFF:
                advice = "write a type from A to F and a byte, as in { A = 0x10 }"
                raise taktlog.SettingError(advice, "ids", letter)
        if len({self.id_of(letter) for letter in TYPES}) < len(TYPES):
            raise taktlog.SettingError("two types have the same ID; give each its own", "ids")

    @property
    def framing(self) -> Framing:
        return attrs.evolve(REMOTE_IO, flag=bytes([self.flag]))

    def id_of(self, letter: str) -> int:
        return self.ids.get(letter, ord(letter))

    def letter_of(self, code: int) -> str | None:
        return next((letter for letter in TYPES if self.id_of(letter) == code), None)

    def to_code(self, volts: float) -> int:
        """The nearest voltage that the converter has, in 16-bit two's complement."""
        half = 1 << self.analog_bits - 1
        return round(max(-half, min(half - 1, volts / self.analog_volts * half))) & 0xFFFF

    def to_volts(self, code: int) -> float | None:
        """None if the converter has no such code."""
        half, steps = 1 << self.analog_bits - 1, signed(code)
        return steps * self.analog_volts / half if -half <= steps < half else None


def signed(word: int) -> int:
    """The low 16 bits, as two's complement."""
    return (word + 0x8000) % 0x10000 - 0x8000
