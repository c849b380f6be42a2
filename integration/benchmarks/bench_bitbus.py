"""BITBUS transactions beside bare round trips, beside the wire's minimum, and at 249 nodes."""

import trio
import trio.testing

import taktlog
from integration.benchmarks.harness import medians, report
from integration.benchmarks.round_trips import bare_round_trips
from integration.bitbus_rig import bus, ring
from integration.listeners import emulator
from taktlog import format_duration
from taktlog_emulators.bitbus import Node
from taktlog_plugins.bitbus import Master
from taktlog_plugins.bitbus._scanner import Scanner
from taktlog_plugins.bitbus._traffic import compile_traffic

SECONDS = 1
ROUNDS = 7
PAPER_MS = {3: 15.72, 10: 53.06, 15: 79.98}


async def scan_ns(master, cell, seconds, frames):
    """The mean time from one continuous scan to the next. `frames` gets those of a scan."""

    async def note(_):
        marks.append((trio.current_time(), master.frames))
        if marks[-1][0] - marks[0][0] > seconds:
            scope.cancel()

    marks = []
    with trio.CancelScope() as scope:
        await Scanner(master, cell, 0).run(note)
    assert not master.reporter.alarms, master.reporter.alarms
    frames.append((marks[-1][1] - marks[0][1]) / (len(marks) - 1))
    return (marks[-1][0] - marks[0][0]) / (len(marks) - 1) * 1e9


async def over_udp(address, cell, frames):
    table = {"type": "udp", "address": address}
    async with taktlog.Plugins(["udp"]).build(taktlog.Transport, table).connect() as link:
        return await scan_ns(Master(link, eager=True), cell, SECONDS, frames)


async def on_the_line(cell):
    async with bus([Node(node.address) for node in cell.nodes.values()]) as rig:
        return await scan_ns(rig.master, cell, 0.2, [])


def main():
    cells = {str(count): ring(3, count) for count in PAPER_MS}
    cells |= {"few": ring(3, 249), "many": ring(249, 249)}
    frames = {name: [] for name in cells}
    with (
        emulator("bitbus", "--node", "1-249") as (_, nodes),
        bare_round_trips(SECONDS) as round_trip_ns,
    ):
        scans = {
            name: lambda name=name: trio.run(over_udp, nodes, cells[name], frames[name])
            for name in cells
        }
        times = medians(ROUNDS, bare=round_trip_ns, **scans)
    for count, paper_ms in PAPER_MS.items():
        scan, sent = times[str(count)], max(frames[str(count)])
        ratio = scan / sent / times["bare"]
        report(
            f"scan of {count} transactions over UDP",
            f"{format_duration(scan)} (the paper: {paper_ms}ms); each frame takes {ratio:.2f} "
            f"times a bare trio round trip ({format_duration(times['bare'])})",
            "at most 1.5 times",
            ratio <= 1.5,
        )
        report(
            f"frames that the master sends for {count} transactions",
            f"{sent:g}",
            f"{2 * count}: a read and a write each",
            sent == 2 * count,
        )
    for count in PAPER_MS:
        cell, clock = cells[str(count)], trio.testing.MockClock(autojump_threshold=0)
        bits = sum(entry.read.bits + entry.write.bits for entry in compile_traffic(cell))
        report(
            f"scan of {count} transactions on the emulated 375 kbit/s line",
            f"{format_duration(trio.run(on_the_line, cell, clock=clock))} in virtual time, "
            f"{format_duration(trio.run(on_the_line, cell))} in real time with trio's 1 ms timer; "
            f"the wire's minimum is {format_duration(bits / 375_000 * 1e9)}",
        )
    ratio = times["many"] / times["few"]
    report(
        "a transaction among 249 nodes",
        f"{format_duration(times['many'] / 249)}, {ratio:.2f} times one among 3 nodes",
        "the same, within 15%",
        ratio <= 1.15,
    )


if __name__ == "__main__":
    main()
