"""The evaluations of section 5.4 of "Distributed Remote Input/Output Control Method in Real Time
Processing for CNC", and what follows from them, on the emulated line."""

import pytest
import trio

from integration.rio_rig import emulated, rig, source
from taktlog.hdlc import REMOTE_IO
from taktlog.testing import MemoryPort, wait_until
from taktlog_emulators.line import Fault, Line, Noise
from taktlog_emulators.rio import Rack, Unit

DAMAGE = Fault(flip=(50,))  # in the data
PATTERN = 0x1248_1248


async def running(bus):
    """Go online with the outputs on."""
    bus.port.written.update({f"{station}.do": PATTERN for station in bus.units})
    await bus.scans(2)
    assert [unit.outputs for unit in bus.units.values()] == [PATTERN] * len(bus.units)


async def assert_stopped_for_good(bus, cause, station):
    await bus.reach("stopped")
    bus.line.mend()
    bus.line.noise = Noise()
    bus.port.resume()
    frames = bus.line.counters["frames"]
    await trio.sleep(3)
    assert bus.line.counters["frames"] == frames
    assert not any(unit.outputs for unit in bus.units.values())
    status = {"online": False, "alarm": True, "alarm_cause": cause}
    assert bus.port.values == status | ({} if station is None else {"alarm_station": station})
    assert trio.current_time() - bus.port.alive_at < 1
    assert station is None or bus.alarm.startswith(f"station {station}: ")


async def test_power_on_is_offline_until_every_unit_has_answered_normally(autojump_clock):
    async with rig("0:A 1:B") as bus, bus.line.end().listen(REMOTE_IO) as spy:
        bus.ends[1].inject(Fault(), DAMAGE)
        await bus.scans(2)
        headers = [REMOTE_IO.content(frame)[:2].hex() for frame in iter(spy.poll, None)]
    asked = [header for header in headers if header.startswith(("49", "ff"))]
    assert asked[:4] == ["4900", "4901", "4902", "4902"]
    assert asked[4:9] == ["4903", "4904", "4905", "4906", "4907"]
    assert asked[9:15] == ["ff00", "ff01", "ff02"] * 2


@pytest.mark.parametrize(
    ("there", "listed", "station", "words"),
    [
        ("0:A 1:B", "0:A 1:C", 1, "found type B, but the deployment expects type C"),
        ("0:A 5:A", "0:A", 5, "found type A, which `units` lacks"),
        ("0:B", "0:A 1:A", 0, "found type B"),
        ("0:A", [{"station": 0, "type": "A", "settings": 3}], 0, "0x00, but expected 0x03"),
    ],
)
async def test_other_units_than_the_deployments_mean_no_start(
    there, listed, station, words, autojump_clock
):
    async with rig(there, listed) as bus:
        bus.port.written["0.do"] = 1
        await assert_stopped_for_good(bus, "mismatch", station)
        assert words in bus.alarm
        assert not any(update["online"] for update in bus.port.updates)


async def test_unlisted_units_can_be_ignored(autojump_clock):
    listed = [{"station": 0, "type": "A", "settings": 3}]
    async with rig([Unit(0, settings=3), Unit(5)], listed, other_units="ignore") as bus:
        await bus.reach("online")
        assert not bus.racks[5].counters


async def test_at_power_on_it_waits_with_an_alarm_for_a_unit_that_is_silent(autojump_clock):
    units = emulated("0:A 1:A")
    units[1].powered = False
    async with rig(units) as bus:
        bus.port.written["0.do"] = 1
        await trio.sleep(3)
        assert bus.alarm.startswith("station 1: no reply")
        assert (units[0].outputs, bus.port.values["online"]) == (0, False)
        assert (await bus.reset())["state"] == "offline"
        units[1].powered = True
        await running(bus)
        assert bus.alarm is None


async def test_two_units_on_one_station_mean_no_start(autojump_clock):
    line, port = Line(), MemoryPort()
    async with trio.open_nursery() as nursery:
        for letter in "AF":
            await nursery.start(Rack([Unit(0, letter)]).serve, line.end())
        nursery.start_soon(source("0:A", line.end()).run, port)
        await trio.sleep(3)
        nursery.cancel_scope.cancel()
    assert line.counters["collisions"]
    assert port.alarms["bus"].startswith("station 0")
    assert not port.values["online"]


async def test_a_broken_cable_stops_the_master_and_resets_the_outputs_on_both_sides(autojump_clock):
    async with rig("0:A 1:A 2:A") as bus:
        await running(bus)
        bus.line.break_cable(before=bus.ends[2])
        await assert_stopped_for_good(bus, "no reply", 2)
        assert [rack.counters["watchdog_resets"] for rack in bus.racks.values()] == [1, 1, 1]


async def test_noise_beyond_the_limit_stops_the_master(autojump_clock):
    async with rig("0:A 1:A", max_errors=3) as bus:
        await running(bus)
        bus.ends[1].inject(*[DAMAGE, Fault()] * 3)
        await bus.scans(10)
        assert (bus.alarm, bus.port.counters["damaged_replies"]) == (None, 3)
        bus.ends[0].inject(DAMAGE)
        await assert_stopped_for_good(bus, "errors", 1)
        assert "3 of the line's 4" in bus.alarm


async def test_errors_are_forgotten_after_their_window(autojump_clock):
    async with rig("0:A", max_errors=1, error_window="300ms") as bus:
        await running(bus)
        for _ in range(3):
            bus.ends[0].inject(DAMAGE)
            await trio.sleep(0.5)
        assert (bus.alarm, bus.port.counters["damaged_replies"]) == (None, 3)


async def test_a_unit_holds_its_outputs_on_a_bad_frame_and_says_so(autojump_clock):
    async with rig("0:A", scan_period="100ms") as bus:
        await running(bus)
        bus.port.written["0.do"] = bus.units[0].inputs = 5
        bus.master.inject(DAMAGE)
        await bus.scans(1)
        assert bus.port.counters["refused_frames"] == 1
        assert (bus.units[0].outputs, bus.port.values["0.di"]) == (PATTERN, 0)
        await bus.scans(1)
        assert (bus.units[0].outputs, bus.port.values["0.di"]) == (5, 5)


async def test_a_hung_control_task_stops_the_frames(autojump_clock):
    async with rig("0:A") as bus:
        await running(bus)
        bus.port.hang()
        await bus.reach("stopped")
        assert "control task" in (await bus.reset())["alarm"]
        await assert_stopped_for_good(bus, "control", None)


async def test_a_long_period_is_no_hang(autojump_clock):
    async with rig("0:A", port=MemoryPort(period_ns=2 * 10**9)) as bus:
        await running(bus)
        bus.port.hang()
        await trio.sleep(2.4)
        assert bus.alarm is None
        await trio.sleep(0.2)
        assert bus.port.values["alarm_cause"] == "control"


async def test_a_brief_stall_of_master_and_units_alike_is_no_missing_reply(autojump_clock):
    async with rig("0:A") as bus:
        await running(bus)
        bus.ends[0].inject(Fault(late_ns=400_000_000))
        await wait_until(lambda: not bus.ends[0].script)
        autojump_clock.jump(0.35)  # the master is the first to run again
        await bus.scans(3)
        assert (bus.alarm, bus.units[0].outputs) == (None, PATTERN)


async def test_the_replies_of_a_gateway_that_starts_late_are_no_mismatch(autojump_clock):
    async with rig("0:A 1:B") as bus:
        # Station 0's first reply is so late that it arrives while station 1 is being asked.
        bus.ends[0].inject(Fault(late_ns=470_000_000))
        bus.ends[1].inject(Fault(late_ns=40_000_000), Fault(late_ns=40_000_000))
        await running(bus)
        assert "stops" not in bus.port.counters


async def test_outputs_that_fell_while_the_master_was_held_up_do_not_return(autojump_clock):
    async with rig("0:A", scan_period="100ms") as bus:
        await running(bus)
        autojump_clock.jump(2)
        await assert_stopped_for_good(bus, "watchdog", 0)


async def test_outputs_that_fell_during_tolerated_errors_do_not_return(autojump_clock):
    async with rig("0:A", scan_period="300ms") as bus:
        await running(bus)
        bus.master.inject(DAMAGE)
        await assert_stopped_for_good(bus, "errors", 0)


async def test_a_reset_gets_one_attempt(autojump_clock):
    async with rig("0:A") as bus:
        await running(bus)
        assert (await bus.reset())["was"] == "online"
        bus.line.break_cable()
        await bus.reach("stopped")
        assert (await bus.reset())["state"] == "stopped"
        await assert_stopped_for_good(bus, "no reply", 0)
        assert await bus.reset() == {"was": "stopped", "state": "online", "alarm": None}
        assert bus.units[0].outputs == PATTERN
        assert bus.port.values == {"0.di": 0, "online": True, "alarm": False}


async def test_the_program_resets_with_a_rising_edge_only(autojump_clock):
    async with rig("0:A") as bus:
        bus.port.written["reset"] = True
        await running(bus)
        bus.line.break_cable()
        await assert_stopped_for_good(bus, "no reply", 0)
        bus.port.written["reset"] = False
        await trio.sleep(0.05)
        bus.port.written["reset"] = True
        await running(bus)


async def test_a_restarted_process_waits_for_a_reset(autojump_clock):
    async with rig("0:A", port=MemoryPort(armed=False)) as bus:
        await assert_stopped_for_good(bus, "restart", None)
        assert bus.line.counters["frames"] == 0
        bus.port.written["reset"] = True
        await running(bus)


async def test_missing_replies_can_be_tolerated_but_only_so_many_in_a_row(autojump_clock):
    lost = Fault(lost=True)
    async with rig("0:A", max_missing=2, timeout="5ms", quiet="5ms") as bus:
        await running(bus)
        bus.ends[0].inject(lost, lost, Fault(), lost, lost)
        await bus.scans(10)
        assert (bus.alarm, bus.port.counters["missing_replies"]) == (None, 4)
        bus.ends[0].inject(lost, lost, lost)
        await assert_stopped_for_good(bus, "no reply", 0)


async def test_inputs_of_a_station_that_stays_silent_within_the_limits_become_absent(
    autojump_clock,
):
    limits = {"max_missing": 1000, "max_errors": 1000, "timeout": "20ms", "quiet": "20ms"}
    async with rig("0:A 1:A", watchdog="5s", **limits) as bus:
        await running(bus)
        bus.units[1].powered = False
        await trio.sleep(0.9)
        assert "1.di" in bus.port.values
        await trio.sleep(0.3)
        assert bus.port.values == {"0.di": 0, "online": True, "alarm": False}


@pytest.mark.parametrize("late_ms", [1, 9.5, 10, 15, 19.5])
async def test_a_late_reply_is_never_credited_to_another_station(late_ms, autojump_clock):
    limits = {"max_missing": 1, "timeout": "10ms", "quiet": "10ms", "scan_period": "0s"}
    async with rig("0:A 1:A 2:A", **limits) as bus:
        for station, unit in bus.units.items():
            unit.inputs = 100 + station
        await bus.scans(1)
        bus.ends[0].inject(Fault(late_ns=int(late_ms * 10**6)))
        await bus.scans(20)
        assert bus.port.counters.get("late_replies", 0) == (late_ms >= 10)
    for station in range(3):
        assert {update[f"{station}.di"] for update in bus.port.updates} == {None, 100 + station}


async def test_garbage_between_request_and_reply_reaches_no_input(autojump_clock):
    wrong = REMOTE_IO.wrap(bytes.fromhex("5200 efbeadde"))
    garbage = [
        REMOTE_IO.enclose(b"noise"),
        REMOTE_IO.wrap(bytes.fromhex("5200 efbead")),
        REMOTE_IO.wrap(bytes.fromhex("5200 efbeadde 00")),
        REMOTE_IO.wrap(bytes.fromhex("5201 efbeadde")),
        wrong[:10] + bytes([wrong[10] ^ 1]) + wrong[11:],
    ]
    async with (
        rig("0:A 1:A", rack={"reply_delay_ns": 5_000_000}) as bus,
        bus.line.end().listen(REMOTE_IO) as vandal,
    ):
        bus.units[0].inputs, bus.units[1].inputs = 10, 11
        await running(bus)
        for frame in garbage * 2:
            list(iter(vandal.poll, None))
            while (await vandal.receive())[3] != 0xFF:
                pass
            await vandal.send(frame)
            await bus.scans(1)
        assert (bus.alarm, bus.port.counters["foreign_frames"]) == (None, 8)
    seen = {(update["0.di"], update["1.di"]) for update in bus.port.updates}
    assert seen == {(None, None), (10, 11)}


async def test_a_reply_that_nobody_asked_for_is_an_error_and_reaches_no_input(autojump_clock):
    async with rig("0:A", scan_period="50ms") as bus, bus.line.end().listen(REMOTE_IO) as vandal:
        await running(bus)
        await vandal.send(REMOTE_IO.wrap(bytes.fromhex("5200 efbeadde")))
        await bus.scans(2)
        assert bus.port.counters["stray_replies"] == 1
    assert {update["0.di"] for update in bus.port.updates} == {None, 0}


async def test_a_reply_to_another_command_shifts_no_input(autojump_clock):
    async with (
        rig("0:E 2:A", rack={"reply_delay_ns": 5_000_000}) as bus,
        bus.line.end().listen(REMOTE_IO) as vandal,
    ):
        while (await vandal.receive())[3:5] != b"\xff\x01":
            pass
        await vandal.send(REMOTE_IO.wrap(bytes.fromhex("5200 0909 0001")))
        await bus.scans(3)
        assert (bus.port.counters["stray_replies"], bus.port.counters["late_replies"]) == (1, 1)
    for name in ("0.ai0", "2.di"):
        assert {update.get(name) for update in bus.port.updates} == {None, 0}


async def test_no_error_in_one_bit_time_on_the_line_gives_a_wrong_output(autojump_clock):
    """Errors in the outer flags are harmless: that is why there are three."""
    limits = {"max_missing": 99, "max_errors": 999, "timeout": "2ms", "quiet": "1ms"}
    patient = {"watchdog": "1min", "rack": {"watchdog_ns": 60 * 10**9}}
    async with rig("0:A 1:A", scan_period="20ms", **limits, **patient) as bus:
        await running(bus)
        held = []
        for place in range(113):  # 14 bytes, and the zero that FF00 needs
            before = bus.units[0].outputs
            bus.port.written["0.do"] = wanted = before ^ 0x0100_0001
            bus.master.inject(Fault(flip=(place,)))
            await bus.scans(1)
            assert bus.units[0].outputs in (before, wanted)
            assert bus.units[1].outputs == PATTERN
            held.append(bus.units[0].outputs == before)
        assert all(held[24:89])


class Witness(Unit):
    """Shows a new input at each exchange, and notes every value on both sides."""

    def __init__(self, station):
        super().__init__(station)
        self.shown, self.driven = {None}, set()

    def _exchange(self, *arguments):
        self.inputs = hash((self.station, len(self.shown))) % 2**32
        self.shown.add(self.inputs)
        reply = super()._exchange(*arguments)
        self.driven.add(self.outputs)
        return reply


class Counting(MemoryPort):
    """A program that writes new outputs for each scan."""

    def __init__(self):
        super().__init__()
        self.wanted = [{0} for _ in range(8)]

    def outputs(self, even_unarmed=False):
        values = [hash((len(self.updates), n, 1)) % 2**32 for n in range(8)]
        for wanted, value in zip(self.wanted, values, strict=True):
            wanted.add(value)
        return {f"{n}.do": value for n, value in enumerate(values)}


@pytest.mark.parametrize(
    ("exchanges", "noise"),
    [
        (1600, {"bit_errors": 1e-3, "lost": 0.01, "cut": 0.01, "late": 0.02}),
        pytest.param(100_000, {"bit_errors": 1e-4}, marks=[pytest.mark.soak]),
    ],
)
@pytest.mark.timeout(1200)
async def test_a_noisy_line_puts_no_wrong_value_on_either_side(exchanges, noise, autojump_clock):
    line, port = Line(noise=Noise(seed=4, late_ns=5_000_000, **noise)), Counting()
    limits = {"max_missing": 100, "max_errors": 100_000, "timeout": "3ms", "quiet": "3ms"}
    units = [Witness(station) for station in range(8)]
    async with rig(units, line=line, port=port, scan_period="0s", **limits):
        await wait_until(lambda: port.counters.get("scans", 0) * 8 >= exchanges, 600)
    assert not port.alarms
    for kind in ("missing_replies", "damaged_replies", "refused_frames"):
        assert port.counters[kind] > exchanges / 1000
    for station, unit in enumerate(units):
        read = {update.get(f"{station}.di") for update in port.updates}
        assert read <= unit.shown
        assert unit.driven <= port.wanted[station]
        assert min(len(read), len(unit.driven)) > exchanges / 8 / 2
