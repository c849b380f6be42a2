"""Each kind of unit, from the program's variables to its terminals and back."""

import math

import pytest
import trio

from integration.rio_rig import emulated, rig
from taktlog.testing import MemoryPort
from taktlog_emulators.line import Line


def listed(letter, **points):
    return [{"station": 0, "type": letter, "points": points}]


async def test_a_wide_unit_has_the_words_of_two_stations(autojump_clock):
    async with rig("3:B") as bus:
        bus.units[3].inputs = 0x8877_6655_4433_2211
        bus.port.written = {"3.do": 0xDDCC_BBAA, "4.do": 0x1_FFEE}
        await bus.scans(1)
        assert bus.units[3].outputs == 0xFFEE_DDCC_BBAA
        assert (bus.port.values["3.di"], bus.port.values["4.di"]) == (0x4433_2211, 0x8877_6655)
        assert bus.port.counters["limited_outputs"]


async def test_named_bits_are_read_and_override_their_word_once_written(autojump_clock):
    points = listed("B", di="low", in1="start", in40="door", out0="a", out1="b", out47="lamp")
    async with rig("0:B", points) as bus:
        bus.units[0].inputs = 1 << 40 | 4
        bus.port.written = {"0.do": 0b111, "a": False, "lamp": True}
        await bus.scans(1)
        assert bus.units[0].outputs == 1 << 47 | 0b110
        assert [bus.port.values[name] for name in ("low", "start", "door")] == [4, False, True]


@pytest.mark.parametrize("letter", "CE")
@pytest.mark.parametrize(
    ("speed", "volts", "counter"),
    [
        (None, 0, None),
        (850, 2.5, None),
        (-2900, -10, None),
        (3100, 10 - 10 / 2048, None),
        (math.inf, 10 - 10 / 2048, "limited_outputs"),
        (math.nan, 0, "bad_values"),
    ],
)
async def test_an_analog_output_is_scaled_limited_and_falls(
    letter, speed, volts, counter, autojump_clock
):
    points = listed(letter, ao0={"name": "speed", "scale": 300, "offset": 100})
    async with rig(f"0:{letter}", points) as bus:
        bus.port.written = {} if speed is None else {"speed": speed}
        await bus.scans(1)
        assert (bus.units[0].analog_output, bus.units[0].outputs) == (volts, 0)
        assert set(bus.port.counters) - {"scans"} == {counter} - {None}
        bus.line.break_cable()
        await trio.sleep(0.6)
        assert bus.units[0].analog_output == 0


async def test_analog_inputs_take_turns_and_are_absent_until_read(autojump_clock):
    async with rig("0:E", listed("E", ai3={"name": "bar", "scale": 4, "offset": 1})) as bus:
        bus.units[0].analog_inputs = [-10, 0.001, 12, 5]
        await bus.scans(4)
    first = next(update for update in bus.port.updates if update["online"])
    assert (first["0.ai0"], first.get("0.ai1")) == (-10, None)
    values = [bus.port.values[name] for name in ("0.ai0", "0.ai1", "0.ai2", "bar")]
    assert values == [-10, 0, 10 - 10 / 2048, 21]


async def test_pulse_counters_wrap_unless_they_accumulate(autojump_clock):
    travel = {"name": "mm", "accumulate": True, "scale": 0.5}
    async with rig("0:D", listed("D", pulses1=travel)) as bus:
        for count in (60_000, 70_000, 100_000, 130_000, 129_990):
            bus.units[0].counters = [count, count]
            await bus.scans(2)
            assert bus.port.values["0.pulses0"] == count % 65_536
            assert bus.port.values["mm"] == (count - 60_000) / 2


async def test_a_display_shows_text_reports_its_status_and_goes_blank(autojump_clock):
    async with rig("7:F") as bus:
        bus.units[7].display_status = 0x0102
        for text, shown in (("Sixteen letters!", "Sixteen letters!"), ("20 µm", "20 ?m")):
            bus.port.written["7.text"] = text
            await bus.scans(16)
            assert bus.units[7].text == shown
        assert bus.port.values["7.display_status"] == 0x0102
        bus.line.break_cable()
        await trio.sleep(0.6)
        assert bus.units[7].text == ""


async def test_another_profile_works_when_both_sides_have_it(autojump_clock):
    profile = {
        "flag": 0x55,
        "header_order": "little",
        "crc_start": 0,
        "crc_order": "big",
        "ids": {"E": 9},
        "analog_command": 0x80,
        "repeats_command": False,
        "analog_bits": 16,
        "analog_volts": 5,
    }
    units = emulated("0:E", loopback=True)
    async with rig(units, profile=profile, rack={"profile": profile}) as bus:
        bus.port.written["0.ao0"] = 1.0001
        await bus.scans(5)
        assert bus.port.values["0.ai3"] == pytest.approx(1.0001, abs=5 / 2**16)


@pytest.mark.parametrize(
    ("settings", "cycle_ns", "scans"),
    [({"scan_period": "20ms"}, 10**6, 10), ({}, 5 * 10**6, 40), ({}, None, 20)],
)
async def test_scans_keep_their_period(settings, cycle_ns, scans, autojump_clock):
    async with rig("0:A", port=MemoryPort(period_ns=cycle_ns), **settings) as bus:
        await bus.scans(1)
        before = bus.port.counters["scans"]
        await trio.sleep(0.2)
        assert bus.port.counters["scans"] - before == pytest.approx(scans, abs=1)


async def test_the_scan_time_is_the_time_on_the_wire_and_missed_scans_are_counted(autojump_clock):
    async with rig("0:A 1:B", line=Line(bit_rate=100_000), scan_period="2ms") as bus:
        await bus.scans(10)
    assert bus.port.figures["scan_ns"] == pytest.approx(6 * 112 * 10_000, rel=0.02)
    assert bus.port.counters["missed_scans"] > 20
