"""One unit: its terminals, and what it does with a frame's data. No I/O."""

import taktlog
from taktlog_plugins.rio._frames import Command, join, split
from taktlog_plugins.rio._profile import DISPLAY_CHARACTERS, TYPES, Profile

_DWORD = 0xFFFF_FFFF


class Unit:
    """A unit of the type "A" to "F". Its attributes are its terminals.

    Set `inputs` (a number; bit 0 is the first input), `analog_inputs` (volts), `counters`,
    `display_status` and `powered`. Read `outputs`, `analog_output` (volts) and `text`.

    With `loopback`, each output feeds the input of its number, the analog output feeds all analog
    inputs, and counter n counts the rising edges of output n.
    """

    def __init__(
        self, station: int, type: str = "A", *, settings: int = 0, loopback: bool = False
    ) -> None:
        if type not in TYPES:
            raise taktlog.InputError(f'no type "{type}"; {taktlog.suggest(type, TYPES, "types")}')
        if not 0 <= settings <= 0xFF:
            raise taktlog.InputError(f"the settings are one byte, so {settings} does not fit")
        self.station, self.type, self.settings, self.loopback = station, type, settings, loopback
        self._kind = kind = TYPES[type]
        self.stations = range(station, station + kind.stations)
        self.inputs = self.outputs = self.display_status = 0
        self.analog_inputs = [0.0] * kind.analog_inputs
        self.analog_output = 0.0
        self.counters = [0] * kind.counters
        self._characters = bytearray(b" " * DISPLAY_CHARACTERS)
        self._powered = True

    @property
    def text(self) -> str:
        return self._characters.decode("ascii", "replace").rstrip()

    @property
    def powered(self) -> bool:
        """Without power a unit is silent, and its outputs are off."""
        return self._powered

    @powered.setter
    def powered(self, powered: bool) -> None:
        self._powered = powered
        if not powered:
            for station in self.stations:
                self._reset(station)

    def _is_digital(self, station: int) -> bool:
        return 32 * (station - self.station) < self._kind.inputs

    def _exchange(self, station: int, data: int, profile: Profile) -> int | None:
        """Sample the inputs for the reply, then apply the outputs. None refuses the frame."""
        if not self._is_digital(station):
            command = Command(*split(data))
            if (value := self._obey(command, profile)) is None:
                return None
            return join(command._replace(value=value)) if profile.repeats_command else value << 16
        first_bit = 32 * (station - self.station)
        reply = (self.outputs if self.loopback else self.inputs) >> first_bit & _DWORD
        if first_bit and self._kind.analog_outputs and not self._convert(data >> 16, profile):
            return None
        self._switch(first_bit, data)
        return reply

    def _switch(self, first_bit: int, data: int) -> None:
        before, existing = self.outputs, (1 << self._kind.outputs) - 1
        self.outputs = (before & ~(_DWORD << first_bit) | data << first_bit) & existing
        if self.loopback:
            for n in range(self._kind.counters):
                self.counters[n] += (self.outputs & ~before) >> n & 1

    def _convert(self, code: int, profile: Profile) -> bool:
        if (volts := profile.to_volts(code)) is not None:
            self.analog_output = volts
        return volts is not None

    def _obey(self, command: Command, profile: Profile) -> int | None:
        code, channel, value = command
        if code == profile.pulse_command and channel < len(self.counters):
            return self.counters[channel] & 0xFFFF
        if code == profile.analog_command and channel < len(self.analog_inputs):
            volts = self.analog_output if self.loopback else self.analog_inputs[channel]
            return profile.to_code(volts) if self._convert(value, profile) else None
        if code == profile.display_command and self._kind.display:
            if 2 * channel >= DISPLAY_CHARACTERS:
                return None
            self._characters[2 * channel : 2 * channel + 2] = value.to_bytes(2, "little")
            return self.display_status & 0xFFFF
        return 0 if command == (0, 0, 0) else None  # a frame of zeros asks for nothing

    def _reset(self, station: int) -> None:
        """Switch off what one station drives."""
        if self._is_digital(station):
            self._switch(32 * (station - self.station), 0)
        if station == self.stations[-1]:
            self.analog_output = 0.0
            self._characters[:] = b" " * DISPLAY_CHARACTERS
