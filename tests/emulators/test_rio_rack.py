import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from taktlog.hdlc import REMOTE_IO
from taktlog_emulators.rio import Rack, Unit
from taktlog_emulators.rio._console import obey


def frame(body):
    return REMOTE_IO.wrap(bytes.fromhex(body))


def full_rack():
    return Rack([Unit(station, loopback=True) for station in range(8)], watchdog_ns=10**9)


def test_the_reply_has_the_inputs_from_before_the_new_outputs():
    rack = full_rack()
    assert rack.answer(frame("ff03 01020304"), 0) == frame("5200 00000000")
    assert rack.units[3].outputs == 0x04030201
    assert rack.answer(frame("ff03 00000000"), 0) == frame("5200 01020304")


def test_both_stations_of_a_wide_unit_report_its_letter_and_settings():
    rack = Rack([Unit(1, "B", settings=7)])
    replies = [rack.answer(frame(f"490{station} ffffffff"), 0) for station in range(4)]
    assert replies == [None, frame("5200 42070000"), frame("5200 42070000"), None]
    assert rack.units[1].outputs == 0


@pytest.mark.parametrize("station", range(8))
@pytest.mark.parametrize("mode", ["ff", "49"])
def test_no_single_bit_error_changes_any_output(mode, station):
    rack = full_rack()
    for number in range(8):
        rack.answer(frame(f"ff0{number} 0f0f0f0f"), 0)
    good = frame(f"{mode}0{station} a5a5a5a5")
    for bit in range(8 * len(good)):
        bad = bytearray(good)
        bad[bit // 8] ^= 1 << bit % 8
        named = bad[3] in (0xFF, 0x49) and bad[4] < 8 and 24 <= bit < 88
        assert rack.answer(bytes(bad), 0) == (frame("4500 00000000") if named else None)
        assert [unit.outputs for unit in rack.units.values()] == [0x0F0F0F0F] * 8


@given(
    st.binary(max_size=30)
    | st.binary(max_size=12).map(lambda tail: REMOTE_IO.enclose(b"\xff\x00" + tail))
    | st.binary(max_size=12).filter(lambda b: len(b) != 4).map(lambda b: frame("ff00" + b.hex()))
)
def test_garbage_short_and_long_frames_reach_no_output(raw):
    rack = full_rack()
    assert rack.answer(raw, 0) in (None, frame("4500 00000000"))
    assert rack.units[0].outputs == 0


@given(st.sampled_from("BCDEF"), st.lists(st.binary(min_size=4, max_size=4), max_size=5))
def test_any_data_in_a_good_frame_gets_a_reply(letter, datas):
    rack = Rack([unit := Unit(0, letter, loopback=True)])
    for data in [*datas, *(bytes([code, 9, 0, 0]) for code in (1, 2, 3))]:
        reply = rack.answer(frame(f"ff0{unit.stations[-1]}{data.hex()}"), 0)
        assert reply[3:5] in (b"\x52\x00", b"\x45\x00")
        assert abs(unit.analog_output) <= 10


@pytest.mark.parametrize(
    "meanwhile",
    [frame("4900 00000000"), frame("ff01 00000000"), frame("ff00 00000000")[:10] + b"x~~~"],
)
def test_only_a_stations_good_online_frames_hold_its_watchdog_off(meanwhile):
    rack = full_rack()
    rack.answer(frame("ff00 ff000000"), 0)
    rack.answer(meanwhile, 0.9)
    assert rack.units[0].outputs == 0xFF
    assert rack.answer(frame("ff00 01000000"), 1.1) == frame("5200 00000000")
    assert rack.units[0].outputs == 1


def test_overlapping_units_are_refused():
    with pytest.raises(taktlog.InputError, match="station 1 already belongs to the type D unit"):
        Rack([Unit(0, "D"), Unit(1)])


def test_the_console_works_terminals_and_faults():
    rack = Rack([Unit(0, "D"), Unit(2, "E")])
    lines = "in 0 0x12|ai 2 3 -2.5|pulses 0 1 -1|off 2|BREAK|delay 3ms|noise bit-errors 1e-4"
    assert {obey(rack, line) for line in lines.split("|")} == {"ok"}
    assert (rack.units[0].inputs, rack.units[2].analog_inputs[3]) == (0x12, -2.5)
    assert (rack.reply_delay_ns, rack.noise.bit_errors) == (3_000_000, 1e-4)
    shown = json.loads(obey(rack, "show"))
    assert (shown["connected"], shown["units"]["2"]["powered"]) == (False, False)
    assert shown["units"]["0"]["counters"] == [0, 65_535]
    for line in ("help", "off 1", "in 0 x", "ai 0 0 1", "ai 2 0 nan", "noise lost 2", "delay 3"):
        assert obey(rack, line).startswith("error: ")
