import itertools
import os
import subprocess
import sys

import pytest

from taktlog_plugins.realtime import _plugin
from taktlog_plugins.realtime._plugin import Realtime


class Clock:
    """Virtual time: a look at the clock takes 1 µs, and a sleep 60 µs too long."""

    def __init__(self):
        self.now = self.looks = self.longest_sleep = 0

    def monotonic_ns(self):
        self.now += 1000
        self.looks += 1
        return self.now

    def time_ns(self):
        return self.now

    def sleep(self, seconds):
        self.longest_sleep = max(self.longest_sleep, seconds)
        self.now += round(seconds * 1e9) + 60_000


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(_plugin, "time", clock := Clock())
    return clock


@pytest.mark.parametrize("period_ns", [125_000, 10**6, 10**8, 120 * 10**9])
def test_deadlines_do_not_drift(clock, period_ns):
    ticks = list(itertools.islice(Realtime(period_ns=period_ns).ticks(lambda: False), 100))
    assert [cycle for cycle, _, _ in ticks] == list(range(100))
    assert all(0 <= time_ns - cycle * period_ns < 70_000 for cycle, time_ns, _ in ticks)
    assert clock.longest_sleep <= 0.05


def test_an_overrun_skips_periods_and_stays_on_the_grid(clock):
    ticks = Realtime(period_ns=125_000).ticks(lambda: False)
    next(ticks)
    clock.now += 400_000
    (late, _, late_ns), (following, time_ns, _) = next(ticks), next(ticks)
    assert (late, following) == (3, 4)
    assert 25_000 <= late_ns < 30_000
    assert time_ns - 4 * 125_000 < 3000


@pytest.mark.parametrize(("period_ns", "spins"), [(125_000, True), (50_000_000, False)])
def test_it_spins_only_where_the_period_needs_it(clock, period_ns, spins):
    list(itertools.islice(Realtime(period_ns=period_ns).ticks(lambda: False), 100))
    assert (clock.looks > 1000) == spins


def test_the_cycle_takes_its_core_and_priority_or_says_what_is_missing():
    core = max(os.sched_getaffinity(0))
    code = f"""
import os, taktlog
cycle = {{"type": "realtime", "period": "10ms", "cpu": {core}, "priority": 7}}
try:
    next(taktlog.Plugins(["realtime"]).build(taktlog.Cycle, cycle).ticks(lambda: False))
    print(os.sched_getscheduler(0) == os.SCHED_FIFO, os.sched_getparam(0).sched_priority)
except taktlog.InputError as error:
    print(str(error).rpartition("; ")[2])
print(*os.sched_getaffinity(0))
"""
    priority, cores = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert cores == str(core)
    assert priority in (
        "True 7",
        "allow it with LimitRTPRIO or CAP_SYS_NICE, or remove the setting",
    )
