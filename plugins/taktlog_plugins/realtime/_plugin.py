import contextlib
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import attrs

import taktlog

_NAP_NS = 50_000_000  # the longest sleep, so that a stop is noticed


@attrs.frozen(kw_only=True)
class Realtime(taktlog.Cycle):
    """Starts each cycle at an absolute deadline, without drift.

    It sleeps until `spin` before a deadline and watches the clock from there. `cpu` pins the
    control process to a core; `priority` (1 to 99) runs it under SCHED_FIFO.
    """

    spin_ns: int | None = None
    cpu: int | None = None
    priority: int | None = None

    def check(self, outline: taktlog.Outline) -> None:
        if self.cpu is not None and not 0 <= self.cpu < (os.cpu_count() or 1):
            raise taktlog.SettingError(f"the cores are 0 to {(os.cpu_count() or 1) - 1}", "cpu")
        if self.priority is not None and not 1 <= self.priority <= 99:
            raise taktlog.SettingError("must be from 1 to 99", "priority")

    def _spin(self) -> int:
        if self.spin_ns is not None:
            return self.spin_ns
        if self.priority is not None:
            # It wakes promptly, and the kernel would throttle it if it never slept.
            return min(self.period_ns // 4, 100_000)
        if self.period_ns < 1_000_000:
            return self.period_ns
        return 250_000 if self.period_ns <= 10_000_000 else 0

    def _claim_core(self) -> None:
        with contextlib.suppress(OSError):
            Path("/proc/self/timerslack_ns").write_text("1")
        try:
            if self.cpu is not None:
                os.sched_setaffinity(0, {self.cpu})
            if self.priority is not None:
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(self.priority))
        except OSError as error:
            raise taktlog.InputError(
                f"cannot set the cycle's `cpu` or `priority` ({error.strerror}); "
                "allow it with LimitRTPRIO or CAP_SYS_NICE, or remove the setting"
            ) from None

    def ticks(self, stopped: Callable[[], bool]) -> Iterator[tuple[int, int, int]]:
        self._claim_core()
        return self._ticks(stopped)

    def _ticks(self, stopped: Callable[[], bool]) -> Iterator[tuple[int, int, int]]:
        clock, wall_clock = time.monotonic_ns, time.time_ns
        period_ns, spin_ns = self.period_ns, self._spin()
        cycle, deadline_ns = 0, clock()
        while not stopped():
            now_ns = clock()
            if deadline_ns - now_ns > spin_ns:
                time.sleep(min(deadline_ns - now_ns - spin_ns, _NAP_NS) / 1e9)
                continue
            while now_ns < deadline_ns:
                now_ns = clock()
            missed, late_ns = divmod(now_ns - deadline_ns, period_ns)
            cycle += missed
            yield cycle, wall_clock(), late_ns
            cycle += 1
            deadline_ns += (missed + 1) * period_ns


@taktlog.hookimpl
def taktlog_cycles() -> dict[str, type]:
    return {"realtime": Realtime}
