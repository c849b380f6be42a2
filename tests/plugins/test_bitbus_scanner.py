"""Kill, download, start and the scans of the traffic list, in virtual time."""

import itertools
import types

import intelhex
import pytest
import trio
import trio.testing

import taktlog
from integration.bitbus_rig import bus, ring, ring_text
from taktlog_emulators.bitbus import Node
from taktlog_emulators.line import Fault
from taktlog_plugins.bitbus import Cell, _inspecting, download, kill
from taktlog_plugins.bitbus._messages import Command
from taktlog_plugins.bitbus._scanner import Scanner
from taktlog_plugins.bitbus._timings import table


def nodes(count):
    return [Node(address) for address in range(1, count + 1)]


async def scan_for(seconds, scanner, *arguments):
    with trio.move_on_after(seconds):
        await scanner.run(*arguments)


async def test_periods_do_not_drift_and_windows_are_counted_by_their_transactions(autojump_clock):
    text = ring_text(2, 2).replace("100ms", "70ms", 1).replace("100ms", "500ms")
    async with bus(nodes(2)) as rig:
        await scan_for(35, scanner := Scanner(rig.master, Cell("c", text)))
    assert rig.counters == {"transactions": 500 + 70}
    header, rows = table(scanner.timings, timed=True)
    assert header[:2] == ["transactions/window", "windows"]
    assert [row[0] for row in rows] == ["0", "1", "2", "3", "4", "5", ">5"]
    assert sum(int(row[1]) for row in rows) == 700
    assert int(rows[1][1]) + 2 * int(rows[2][1]) == 570
    # Two orders and their replies of 14 bytes, and two acknowledgements and answers of 6.
    assert float(rows[1][3]) == pytest.approx(80 * 8 / 375, rel=0.05)


@pytest.mark.parametrize("count", [3, 15])
async def test_a_continuous_scan_sends_nothing_but_its_orders(count, autojump_clock):
    async def note(_):
        frames.append(rig.master.frames)

    frames = []
    async with bus(nodes(3)) as rig:
        await scan_for(0.2, scanner := Scanner(rig.master, ring(3, count, "1h"), 0), note)
    assert {after - before for before, after in itertools.pairwise(frames)} == {2 * count}
    assert [row[0] for row in table(scanner.timings, timed=False)[1]] == [str(count)]


async def test_an_overloaded_line_counts_the_periods_that_it_misses(autojump_clock):
    async with bus(nodes(2)) as rig:
        await scan_for(1, Scanner(rig.master, ring(2, 20, "10ms"), 10_000_000))
    done, missed = rig.counters["transactions"], rig.counters["missed_periods"]
    assert missed > done and done + missed == pytest.approx(2000, rel=0.05)


@pytest.mark.parametrize("failure", ["protected", "second part lost"])
async def test_a_failed_read_never_writes_to_the_sink(failure, autojump_clock):
    async def fail_from_now(_):
        source.write(0x1000, b"new" * 8)
        source.protected = failure == "protected"
        if not source.protected and not source.orders["armed"]:
            source.orders["armed"] = 1
            rig.far.inject(Fault(), *[Fault(lost=True)] * 1000)

    source, sink = nodes(2)
    source.write(0x1000, b"old" * 8)
    async with bus([source, sink]) as rig:
        await scan_for(2, Scanner(rig.master, ring(2, 1, "50ms", length=24)), fail_from_now)
    assert (sink.external[0x8000:0x8018], sink.orders[Command.WRITE_MEMORY]) == (b"old" * 8, 3)
    assert rig.counters["transactions"] == 1 < rig.counters["failed_transactions"]
    assert "n1: node 0x01" in next(iter(rig.alarms.values()))


async def test_an_alarm_about_refused_orders_clears_when_they_work_again(autojump_clock):
    async with bus(all_nodes := nodes(2)) as rig:
        all_nodes[1].protected = True
        rig.nursery.start_soon(Scanner(rig.master, ring(2, 2)).run)
        await trio.sleep(1)
        assert "protected" in rig.alarms["orders n2"]
        all_nodes[1].protected = False
        await trio.sleep(1)
        assert rig.alarms == {}


@pytest.mark.parametrize("scan_ns", [50_000_000, 0])
async def test_a_dead_node_does_not_starve_the_rest_and_rejoins(scan_ns, autojump_clock):
    async def copies_in(seconds):
        before = all_nodes[1].orders[Command.WRITE_MEMORY]
        await trio.sleep(seconds)
        return all_nodes[1].orders[Command.WRITE_MEMORY] - before

    async with bus(all_nodes := nodes(3), timeout_ns=10**7) as rig:
        rig.nursery.start_soon(Scanner(rig.master, ring(3, 3), scan_ns).run)
        healthy = await copies_in(0.5)
        all_nodes[2].power_off()
        await trio.sleep(0.2)
        assert await copies_in(0.5) >= 0.8 * healthy
        assert list(rig.alarms) == ["node n3"]
        assert rig.master.reporter.figures["state"] == "degraded"
        all_nodes[2].power_on()
        all_nodes[1].write(0x1001, b"x")
        await trio.sleep(0.4)
        assert (all_nodes[2].external[0x8001], rig.alarms) == (ord("x"), {})
    assert rig.counters["nodes_lost"] == 1


async def test_many_dead_nodes_take_a_bounded_share_of_the_line(autojump_clock):
    async with bus(all_nodes := nodes(2)) as rig:
        rig.nursery.start_soon(Scanner(rig.master, ring(40, 40)).run)
        await trio.sleep(3)
        before = all_nodes[1].orders[Command.WRITE_MEMORY]
        await trio.sleep(10)
    assert all_nodes[1].orders[Command.WRITE_MEMORY] - before >= 99


async def test_a_node_that_joins_and_fails_by_turns_does_not_starve_the_rest(autojump_clock):
    async def fail_again(_):
        if not rig.alarms:
            all_nodes[2].reply_delay_ns = 10**10
        elif all_nodes[2].reply_delay_ns:
            all_nodes[2].reply_delay_ns = 0

    async with bus(all_nodes := nodes(3)) as rig:
        await scan_for(20, Scanner(rig.master, ring(3, 3)), fail_again)
    assert rig.counters["nodes_lost"] > 2
    assert all_nodes[1].orders[Command.WRITE_MEMORY] > 170


async def test_a_lost_frame_after_the_start_is_no_missing_node(autojump_clock):
    async with bus(nodes(2)) as rig:
        await kill(rig.master, cell := ring(2, 2))
        rig.far.inject(Fault(lost=True))
        await scan_for(0.3, Scanner(rig.master, cell, 0))
    assert (rig.alarms, set(rig.counters)) == ({}, {"retries", "transactions"})


def test_a_search_for_nodes_says_when_answers_come_too_late(caplog):
    async def on_a_slow_line(work):
        async with bus(nodes(1), reporter=session.reporter) as rig:
            rig.far.inject(Fault(late_ns=70_000_000))
            return await work(rig.master)

    session = types.SimpleNamespace(retries=0, reporter=taktlog.Reporter())
    clock = trio.testing.MockClock(autojump_threshold=0)
    session.run = lambda work: trio.run(on_a_slow_line, work, clock=clock)
    with pytest.raises(taktlog.TaktlogError, match="no node answers"):
        _inspecting.scan(session, "1", "3")
    assert "1 answer came late" in caplog.text


async def test_kill_resets_the_others_before_it_reports_a_dead_node(autojump_clock):
    async with bus(alive := nodes(3)[1:]) as rig:
        with pytest.raises(taktlog.TaktlogError, match=r"^n1: node 0x01 does not answer[^\n]*$"):
            await kill(rig.master, ring(3, 0))
    assert [node.orders[Command.RESET] for node in alive] == [1, 1]


@pytest.fixture
def cell(tmp_path):
    image = intelhex.IntelHex()
    image.puts(0x100, bytes(range(256)))
    image.puts(0xFFFE, b"zz")
    image.write_hex_file(tmp_path / "a.hex")
    image.write_hex_file(tmp_path / "b.hex")
    text = ring_text(2, 0).replace("address=1", 'address=1\ndownload="a.hex"')
    text = text.replace("address=2", 'address=2\ndownload="b.hex"\nmemory="external"')
    return Cell(tmp_path / "cell.toml", text)


async def test_download_loads_verifies_and_shows_progress(cell, autojump_clock):
    steps = []
    async with bus(both := nodes(2)) as rig:
        await download(rig.master, cell, progress=steps.append)
    for memory in (both[0].code, both[1].external):
        assert (memory[0x100:0x200], memory[-2:]) == (bytes(range(256)), b"zz")
    assert sum(steps) == 4 * 258 and max(steps) < 258


async def test_download_finds_memory_that_does_not_hold(cell, autojump_clock):
    def spoil(_):
        both[0].code[0x1F0] = 0xFF

    async with bus(both := nodes(2)) as rig:
        with pytest.raises(taktlog.TaktlogError, match=r"n1: .* reads back FF at 0x01f0, where F0"):
            await download(rig.master, cell, progress=spoil)


async def test_a_bad_hex_file_is_refused_before_any_node_is_touched(cell, tmp_path, autojump_clock):
    (tmp_path / "b.hex").write_text(":0100000001FF\n")
    async with bus(nodes(2)) as rig:
        with pytest.raises(taktlog.InputError, match=r"b\.hex:1"):
            await download(rig.master, cell)
    assert rig.sent == []
