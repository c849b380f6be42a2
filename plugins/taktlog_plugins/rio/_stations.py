"""Variables to a station's four data bytes, and back. No I/O."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from taktlog_plugins.rio._frames import Command, join, split
from taktlog_plugins.rio._points import Tap, UnitSettings
from taktlog_plugins.rio._profile import DISPLAY_CHARACTERS, TYPES, Profile, signed

Count = Callable[[str], None]
Values = Mapping[str, Any]


class Station:
    """`inputs` holds the latest value of each of its variables, or None."""

    def __init__(self, number: int, unit: UnitSettings, profile: Profile, count: Count) -> None:
        self.number, self._profile, self._count = number, profile, count
        self._kind, self._taps = TYPES[unit.type], unit.taps()
        self.inputs: dict[str, Any] = {}

    def request(self, outputs: Values) -> int:
        """The data to send. An output that the program has not written is off."""
        raise NotImplementedError

    def fits(self, data: int) -> bool:
        """Whether a reply's data can be the answer to the latest request."""
        return True

    def accept(self, data: int) -> None:
        raise NotImplementedError

    def forget(self) -> None:
        self.inputs = dict.fromkeys(self.inputs)

    def _analog_code(self, outputs: Values) -> int:
        tap = self._taps.get("ao0")
        if tap is None or tap.name not in outputs:
            return 0
        volts = (outputs[tap.name] - tap.point.offset) / tap.point.scale
        if math.isnan(volts):
            self._count("bad_values")
            return 0
        if abs(volts) > self._profile.analog_volts:
            self._count("limited_outputs")
        return self._profile.to_code(volts)


class _Digital(Station):
    """32 inputs and up to 32 outputs. Type C has its analog output in the 16 bits to spare."""

    def __init__(self, number: int, unit: UnitSettings, profile: Profile, count: Count) -> None:
        super().__init__(number, unit, profile, count)
        first_bit = 32 * (number - unit.station)
        suffix = "_high" if first_bit else ""
        self._input, self._output = (self._taps[key + suffix].name for key in ("di", "do"))
        self._input_bits, self._output_bits = (
            [
                (tap.name, 1 << n)
                for n in range(32)
                if (tap := self._taps.get(f"{key}{first_bit + n}"))
            ]
            for key in ("in", "out")
        )
        self._mask = (1 << min(32, self._kind.outputs - first_bit)) - 1
        self._has_analog = first_bit and self._kind.analog_outputs

    def request(self, outputs: Values) -> int:
        data: int = outputs.get(self._output, 0)
        if data > self._mask:
            self._count("limited_outputs")
            data &= self._mask
        for name, bit in self._output_bits:
            if name in outputs:
                data = data | bit if outputs[name] else data & ~bit
        return data | self._analog_code(outputs) << 16 if self._has_analog else data

    def accept(self, data: int) -> None:
        self.inputs[self._input] = data
        for name, bit in self._input_bits:
            self.inputs[name] = bool(data & bit)


class _Channels(Station):
    """Serves one channel in each scan, and goes on to the next when it has been answered."""

    _channel = 0
    _asked = 0

    def _ask(self, code: int, value: int = 0) -> int:
        self._asked = join(Command(code, self._channel, value))
        return self._asked

    def fits(self, data: int) -> bool:
        return not self._profile.repeats_command or split(data)[:2] == split(self._asked)[:2]

    def _advance(self, stem: str, channels: int) -> Tap:
        """The tap of the channel that has just been answered."""
        tap = self._taps[f"{stem}{self._channel}"]
        self._channel = (self._channel + 1) % channels
        return tap


class _Counters(_Channels):
    def __init__(self, number: int, unit: UnitSettings, profile: Profile, count: Count) -> None:
        super().__init__(number, unit, profile, count)
        self._totals: dict[str, tuple[int, int]] = {}  # the latest reading, and the sum up to it

    def request(self, outputs: Values) -> int:
        return self._ask(self._profile.pulse_command)

    def accept(self, data: int) -> None:
        tap, pulses = self._advance("pulses", self._kind.counters), Command(*split(data)).value
        point = tap.point
        if point.accumulate:
            before, total = self._totals.get(tap.key, (pulses, 0))
            self._totals[tap.key] = pulses, (total := total + signed(pulses - before))
            pulses = total
        self.inputs[tap.name] = pulses * point.scale + point.offset if point.scaled else pulses


class _Analog(_Channels):
    """Each command to read an input also carries the output."""

    def request(self, outputs: Values) -> int:
        return self._ask(self._profile.analog_command, self._analog_code(outputs))

    def accept(self, data: int) -> None:
        tap = self._advance("ai", self._kind.analog_inputs)
        volts = self._profile.to_volts(Command(*split(data)).value)
        if volts is None:
            self._count("bad_values")
        self.inputs[tap.name] = (
            volts if volts is None else volts * tap.point.scale + tap.point.offset
        )


class _Display(_Channels):
    """A channel is a pair of characters. A text is sent to its end before the next is begun."""

    _text = b""

    def request(self, outputs: Values) -> int:
        if self._channel == 0:
            text = outputs.get(self._taps["text"].name, "")
            if not text.isascii():
                self._count("limited_outputs")
            self._text = text.encode("ascii", "replace").ljust(DISPLAY_CHARACTERS)
        pair = self._text[2 * self._channel :][:2]
        return self._ask(self._profile.display_command, int.from_bytes(pair, "little"))

    def accept(self, data: int) -> None:
        self._channel = (self._channel + 1) % (DISPLAY_CHARACTERS // 2)
        self.inputs[self._taps["display_status"].name] = Command(*split(data)).value

    def forget(self) -> None:
        super().forget()
        self._channel = 0


def stations_of(unit: UnitSettings, profile: Profile, count: Count) -> list[Station]:
    kind = TYPES[unit.type]
    first = _Display if kind.display else _Digital
    second = _Counters if kind.counters else _Analog if kind.analog_inputs else _Digital
    classes = zip(unit.stations, (first, second), strict=False)
    return [cls(number, unit, profile, count) for number, cls in classes]
