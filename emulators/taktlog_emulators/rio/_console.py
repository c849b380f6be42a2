"""Lines on standard input that work a running emulator's terminals and faults."""

import json
import math
import os
import sys

import trio

import taktlog
from taktlog_emulators.rio._rack import Rack
from taktlog_emulators.rio._unit import Unit

_MAX_LINE_BYTES = 4096
_HELP = (
    "the commands are: break, mend, off STATION, on STATION, in STATION BITS, "
    "ai STATION CHANNEL VOLTS, pulses STATION CHANNEL COUNT, delay TIME, "
    "noise bit-errors|lost|cut|late PROBABILITY, show"
)


def _unit(rack: Rack, station: str) -> Unit:
    units = {str(number): unit for number, unit in rack.units.items()}
    if station not in units:
        raise taktlog.InputError(f"no unit {station}; {taktlog.suggest('', units, 'units')}")
    return units[station]


def _channel(text: str, channels: int) -> int:
    if int(text) not in range(channels):
        raise taktlog.InputError(f"no channel {text}; this unit has {channels}, counted from 0")
    return int(text)


def _show(rack: Rack) -> str:
    terminals = ("type", "powered", "outputs", "analog_output", "counters", "text")
    units = {n: {key: getattr(unit, key) for key in terminals} for n, unit in rack.units.items()}
    return json.dumps({"connected": rack.connected, "units": units, "counters": rack.counters})


def obey(rack: Rack, line: str) -> str:
    """Carry out one command, and give the line that answers it."""
    try:
        match line.lower().split():
            case ["show"]:
                return _show(rack)
            case [("break" | "mend") as word]:
                rack.connected = word == "mend"
            case [("off" | "on") as word, station]:
                _unit(rack, station).powered = word == "on"
            case ["in", station, bits]:
                _unit(rack, station).inputs = int(bits, 0)
            case ["ai", station, channel, volts] if math.isfinite(float(volts)):
                inputs = _unit(rack, station).analog_inputs
                inputs[_channel(channel, len(inputs))] = float(volts)
            case ["pulses", station, channel, count]:
                counters = _unit(rack, station).counters
                index = _channel(channel, len(counters))
                counters[index] = (counters[index] + int(count, 0)) & 0xFFFF
            case ["delay", time]:
                rack.reply_delay_ns = taktlog.parse_duration(time)
            case ["noise", ("bit-errors" | "lost" | "cut" | "late") as kind, probability]:
                setattr(rack.noise, kind.replace("-", "_"), float(probability))
            case _:
                return f"error: {_HELP}"
    except taktlog.InputError as error:
        return f"error: {error}"
    except ValueError:
        return f"error: expected a number; {_HELP}"
    return "ok"


async def run_console(rack: Rack) -> None:
    """Returns at the end of the input."""
    pending = b""
    # In a thread, since the input may be a file; unbuffered, so that the exit never waits for it.
    while data := await trio.to_thread.run_sync(
        os.read, sys.stdin.fileno(), _MAX_LINE_BYTES, abandon_on_cancel=True
    ):
        *lines, pending = (pending[:_MAX_LINE_BYTES] + data).split(b"\n")
        for line in filter(bytes.strip, lines):
            print(obey(rack, line.decode(errors="replace")), flush=True)
    if pending.strip():
        print(obey(rack, pending.decode(errors="replace")), flush=True)
