"""`taktlog doctor`."""

import math
import os
import platform
import shutil
from pathlib import Path
from typing import Annotated

import typer

import taktlog

_PERIODS_NS = (125_000, 250_000, 500_000, 1_000_000, 2_000_000, 10_000_000)
_LEAST_DURATION_NS = 250_000_000  # two cycles of the longest period
_MISSED_SHARE = 0.01
_LOAD = 0.5  # of the writer's time; the rest is for catching up after a stall
_STALL_MARGIN = 3
_LEAST_HOLDS_SECONDS = 10


def _duration_ns(text: str) -> int:
    try:
        duration_ns = taktlog.parse_duration(text)
    except taktlog.InputError as error:
        raise taktlog.InputError(f"--for: {error}") from None
    if duration_ns < _LEAST_DURATION_NS:
        raise taktlog.InputError(f"--for: {text} is too short to measure anything; try 10s")
    return duration_ns


def doctor(
    path: Annotated[Path, typer.Argument(help="A folder on the medium to record to.")] = Path("."),
    variables: Annotated[int, typer.Option(min=1, max=10_000, help="LREALs in a record.")] = 128,
    duration: Annotated[str, typer.Option("--for", help="How long to measure.")] = "10s",
) -> None:
    """Measure which period this host and its storage can hold."""
    from taktlog import _probes
    from taktlog._runtime import shared
    from taktlog.terminal import print_table, progress

    half_ns = _duration_ns(duration) // 2
    if not path.is_dir():
        raise taktlog.InputError(f"{path}: no such folder; name one on the medium to record to")
    with progress("measuring", len(_PERIODS_NS) + 1) as advance:
        storage, timings = _probes.measure_storage(path, variables, half_ns), []
        for period_ns in _PERIODS_NS:
            advance(1)
            timings.append(_probes.measure_cycle(period_ns, half_ns // len(_PERIODS_NS)))
    size, time = taktlog.format_size, taktlog.format_duration
    stall_ns = 10**9 + _STALL_MARGIN * storage.longest_write_ns
    holds_seconds = max(_LEAST_HOLDS_SECONDS, math.ceil(stall_ns / 1e9))
    print(f"host     {len(os.sched_getaffinity(0))} cores, kernel {platform.release()}")
    print(f"memory   {size(free_bytes := shared.free_bytes())} free for queues and RAM series")
    print(
        f"storage  {size(shutil.disk_usage(path).free)} free in {path.resolve()}\n"
        f"         {storage.records_per_second:,.0f} records of {variables} noisy LREAL a second; "
        f"the longest synced write took {time(storage.longest_write_ns)}\n"
    )
    rows, best_ns = [], None
    for period_ns, timing in zip(_PERIODS_NS, timings, strict=True):
        rate = 1e9 / period_ns
        load = rate / storage.records_per_second
        queue_bytes = holds_seconds * rate * storage.record_bytes
        limits = {
            "timing": timing.missed_share > _MISSED_SHARE,
            "storage": load > _LOAD,
            "memory": queue_bytes > free_bytes / 2,
        }
        failed = ", ".join(limit for limit, passed in limits.items() if passed)
        best_ns = None if failed else best_ns or period_ns
        figures = f"{timing.missed_share:.2%}", time(timing.longest_pause_ns), f"{load:.0%}"
        a_day = size(rate * 86_400 * storage.stored_bytes_per_record)
        rows.append([time(period_ns), *figures, size(queue_bytes), a_day, failed or "holds"])
    print_table(["period", "missed", "longest pause", "writer", "queue", "a day", "limit"], rows)
    if best_ns is None:
        print("\nNo period holds as things are; stop other work, or record fewer variables.")
    else:
        print(
            f'\nThis host holds period = "{time(best_ns)}" (at most {_MISSED_SHARE:.0%} missed) '
            f'with queue = {{ type = "shm", holds = "{holds_seconds}s" }}.'
        )
    print("Stalls are rare: measure with --for 10min, under the usual load, before relying on it.")
