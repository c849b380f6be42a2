"""The control process: I/O refresh, the user's program and collection, in a plain loop."""

import ctypes
import gc
import os
import signal
import socket
import struct
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from taktlog._config.plugins import Plugins
from taktlog._cycle import Cycle, Queue
from taktlog._errors import TaktlogError
from taktlog._layout import KEY, Layout
from taktlog._program import ProcessImage, load_program
from taktlog._runtime import messages, shared
from taktlog._runtime.collect import Collector
from taktlog._runtime.refresh import Inputs, PacedRows
from taktlog._schema import Variable

LATE_BINS = 40  # bin n counts latenesses below 2**n ns
COUNTERS = ("cycles", "missed", "late_max_ns", "truncated", "starved")
_REPORT_NS = 50_000_000
_GARBAGE_OBJECTS = 2000
_PR_SET_PDEATHSIG = 1


def figures_struct(series: int) -> struct.Struct:
    """COUNTERS, the lateness bins, then each series' next index and dropped records."""
    return struct.Struct(f"<{len(COUNTERS) + LATE_BINS + 2 * series}q")


def _patient(put: Callable[[bytes], bool]) -> Callable[[bytes], bool]:
    def put_when_free(record: bytes) -> bool:
        while not put(record):
            time.sleep(0.001)
        return True

    return put_when_free


class ControlTask:
    """Binds everything before the first cycle."""

    def __init__(self, orders: dict[str, Any]) -> None:
        folder = Path(orders["folder"])
        plugins = Plugins(orders["plugins"], folder)
        self._cycle = plugins.build(Cycle, orders["cycle"])
        self._duration_ns = orders["duration_ns"]
        self._layout = layout = Layout(Variable(**fields) for fields in orders["variables"])
        row = bytearray(layout.size)
        self._texts = [field for field in layout.fields.values() if field.width]
        self.image = ProcessImage(layout, row, orders["writable"], self._cycle.period_ns)
        for name in orders["own"]:
            self.image[name] = layout.fields[name].fallback
        self._program = orders["program"] and load_program(orders["program"], folder)

        def part(names: list[str]) -> memoryview:
            return memoryview(row)[layout.spans(names)[0] if names else slice(0)]

        self._inputs = [Inputs(fd, part(names), stale) for fd, names, stale in orders["inputs"]]
        self._feeds = [PacedRows(fd, part(names)) for fd, names in orders["feeds"]]
        self._outputs = [(shared.Buffer(fd), part(names)) for fd, names in orders["outputs"]]
        self._collectors = []
        for series in orders["series"]:
            spans = layout.spans(series["names"])
            record_bytes = KEY.size + sum(span.stop - span.start for span in spans)
            put = plugins.build(Queue, series["queue"]).producer(
                shared.attach(series["memory"]), series["capacity"], record_bytes
            )
            put = _patient(put) if self._cycle.simulated else put
            self._collectors.append(Collector(row, spans, put, series["index"], series["every"]))
        self._figures = shared.Buffer(orders["figures"])
        self._pack = figures_struct(len(self._collectors)).pack
        self._bins = [0] * LATE_BINS
        self._starved = 0
        self._ticks = self._cycle.ticks(lambda: self.image.stopped)

    def read_ahead(self) -> None:
        for feed in self._feeds:
            deadline = time.monotonic() + 60
            while not (feed.full or self.image.stopped) and time.monotonic() < deadline:
                if feed.wait(0.05):
                    feed.receive()
                    deadline = min(deadline, time.monotonic() + 1)

    def _report(self, cycles: int, periods: int, late_max_ns: int) -> None:
        truncated = sum(field.truncations for field in self._texts)
        series = [n for collector in self._collectors for n in (collector.index, collector.dropped)]
        counters = cycles, periods - cycles, late_max_ns, truncated, self._starved
        self._figures.write(self._pack(*counters, *self._bins, *series), time.monotonic_ns())
        # The collector is off. Only a program that makes reference cycles gets here.
        if gc.get_count()[0] > _GARBAGE_OBJECTS:
            gc.collect(0)

    def _take_rows(self) -> bool:
        for feed in self._feeds:
            while not feed.ready():
                if feed.ended:
                    self.image.stop()
                elif not self._cycle.simulated:
                    self._starved += 1
                elif feed.wait(0.05) or not self.image.stopped:
                    continue
                return False
        for feed in self._feeds:
            feed.take()
        return True

    def run(self) -> None:
        image, program, bins, clock = self.image, self._program, self._bins, time.monotonic_ns
        inputs, outputs, feeds = self._inputs, self._outputs, self._feeds
        collectors = [collector.collect for collector in self._collectors]
        period_ns = self._cycle.period_ns
        last = 2**63 if self._duration_ns is None else -(-self._duration_ns // period_ns)
        report_every = max(1, _REPORT_NS // period_ns)
        cycles = periods = late_max_ns = report_at = 0
        gc.collect()
        gc.freeze()
        gc.disable()
        try:
            for cycle, time_ns, late_ns in self._ticks:
                if cycle >= last:
                    break
                if cycle >= report_at:
                    self._report(cycles, periods, late_max_ns)
                    report_at = cycle + report_every
                if feeds and not self._take_rows():
                    continue
                if inputs:
                    now_ns = clock()
                    for source in inputs:
                        source.refresh(now_ns)
                if program:
                    image.cycle, image.time_ns = cycle, time_ns
                    program(image)
                for buffer, values in outputs:
                    buffer.write(values.tobytes(), clock())
                for collect in collectors:
                    collect(time_ns, cycle)
                # Lateness counts from the first period that this cycle could have served.
                late_ns += (cycle - periods) * period_ns
                cycles, periods = cycles + 1, cycle + 1
                bins[min(late_ns.bit_length(), LATE_BINS - 1)] += 1
                if late_ns > late_max_ns:
                    late_max_ns = late_ns
        finally:
            self._report(cycles, periods, late_max_ns)


def _failure(error: BaseException) -> str:
    """The program's traceback, without the framework's frames."""
    report = traceback.TracebackException.from_exception(error)
    ours = str(Path(__file__).parent.parent) + os.sep
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    return "the control program failed:\n" + "".join(report.format()).rstrip()


def main(channel: socket.socket, orders: dict[str, Any]) -> int:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != orders["parent"]:
        return 1
    try:
        task = ControlTask(orders)
    except TaktlogError as error:
        channel.sendall(messages.pack("failed", str(error)))
        return 1
    signal.signal(signal.SIGTERM, lambda number, frame: task.image.stop())
    task.read_ahead()
    channel.sendall(messages.pack("ready"))
    if messages.receive(channel) is None:
        return 1
    try:
        task.run()
    except BaseException as error:
        channel.sendall(messages.pack("failed", _failure(error)))
        return 1
    return 0
