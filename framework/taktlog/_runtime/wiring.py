"""Everything that a deployment holds before its first process starts: stores, queues, buffers."""

import contextlib
import os
import socket
from typing import Any

from taktlog._config.plan import Plan, prefixed, variables_to_data
from taktlog._config.settings import under
from taktlog._delivery import furthest_cursor
from taktlog._layout import Layout
from taktlog._reporter import logger
from taktlog._runtime import control, shared
from taktlog._runtime.intake import QueueIntake, UpdateIntake
from taktlog._runtime.recording import Recording
from taktlog._store.writer import SeriesWriter, lock_folder

_UPDATE_INTERVAL_NS = 100_000  # sizes the queue of a series that follows a source
_SIMULATED_INTERVAL_NS = 500_000


def size_queues(plan: Plan) -> dict[str, tuple[int, int]]:
    """Capacity and bytes of each cyclic series' queue. Raises SettingError if they do not fit."""
    sizes: dict[str, tuple[int, int]] = {}
    for position, (name, settings) in enumerate(plan.recorded.items()):
        if (cycle := plan.cycle) and plan.series[name].follows is None:
            real_ns = cycle.period_ns * settings.every
            capacity = settings.queue.capacity(
                _SIMULATED_INTERVAL_NS if cycle.simulated else real_ns
            )
            size_bytes = settings.queue.size_bytes(capacity, plan.series[name].record_bytes)
            sizes[name] = capacity, size_bytes
            with under("series", position, "queue"):
                shared.require_room(sum(size for _, size in sizes.values()))
    return sizes


class Wiring:
    """Raises SettingError. `stack` releases what was taken."""

    def __init__(self, plan: Plan, stack: contextlib.ExitStack) -> None:
        self._plan, self._stack = plan, stack
        self.recordings: dict[str, Recording] = {}
        self.updates: dict[str, UpdateIntake] = {}
        self.cyclic = [name for name in plan.recorded if plan.series[name].follows is None]
        self.source_orders: dict[str, dict[str, int | None]] = {}
        self.control_descriptors: list[int] = []
        self._control: dict[str, list[Any]] = {
            "inputs": [],
            "outputs": [],
            "feeds": [],
            "series": [],
        }
        self._locked: set[str] = set()
        queues = {
            name: (self._allocate(size_bytes), capacity)
            for name, (capacity, size_bytes) in size_queues(plan).items()
        }
        for position, name in enumerate(plan.recorded):
            with under("series", position, "storage"):
                self._open_series(name, queues.get(name))
        for name in plan.sources:
            self._connect_source(name)
        self._figures_struct = control.figures_struct(len(self.cyclic))
        self._figures_memory = self._allocate(shared.Buffer.size_for(self._figures_struct.size))
        self._figures_buffer = shared.Buffer(self._figures_memory)
        stack.callback(self._figures_buffer.close)
        self._figures = self._figures_struct.unpack(bytes(self._figures_struct.size))

    def _allocate(self, size_bytes: int) -> int:
        self._stack.callback(os.close, descriptor := shared.allocate(size_bytes))
        self.control_descriptors.append(descriptor)
        return descriptor

    def _open_series(self, name: str, queue: tuple[int, int] | None) -> None:
        plan = self._plan
        settings, schema = plan.recorded[name], plan.series[name].schema
        store = os.path.realpath(settings.storage.path)
        if os.path.isdir(store):
            self._lock(store)
        writer = SeriesWriter(settings.storage, name)
        self._stack.callback(writer.abandon)  # its recording has sealed it by then
        self._lock(store)
        if (sent := furthest_cursor(settings.storage.path, name, writer.uuid)) > writer.next_index:
            logger.warning(
                'series "%s": records up to %d were exported, but their files are gone; '
                "the index goes on from there",
                *(name, sent - 1),
            )
            writer.skip_to(sent)
        if queue is None:
            capacity = settings.queue.capacity(_UPDATE_INTERVAL_NS)
            self.updates[name] = UpdateIntake(writer.next_index, capacity)
            self.recordings[name] = Recording(writer, self.updates[name])
            return
        descriptor, capacity = queue
        memory = shared.attach(descriptor)
        self._stack.callback(memory.close)
        intake = QueueIntake(schema, settings.queue, memory, capacity)
        self.recordings[name] = Recording(writer, intake, bool(plan.cycle and plan.cycle.simulated))
        self._control["series"].append(
            {
                "names": schema.names,
                "queue": plan.queue_tables[name],
                "memory": descriptor,
                "capacity": capacity,
                "index": writer.next_index,
                "every": settings.every,
            }
        )

    def _lock(self, store: str) -> None:
        if store not in self._locked:
            self._locked.add(store)
            self._stack.callback(os.close, lock_folder(store, f"the store {store}"))

    def _connect_source(self, name: str) -> None:
        source = self._plan.sources[name]
        orders = self.source_orders[name] = dict[str, int | None](
            inputs=None, outputs=None, feed=None
        )
        if self._plan.cycle is None:
            return
        inputs = [variable.name for variable in prefixed(name, source.inputs)]
        outputs = [variable.name for variable in prefixed(name, source.outputs)]
        orders["outputs"] = self._allocate(shared.Buffer.size_for(Layout(source.outputs).size))
        if source.source.paced:
            # The main process keeps both ends, so the feed outlasts a restart of the source.
            ends = socket.socketpair(type=socket.SOCK_SEQPACKET)
            orders["feed"], reading = (self._stack.enter_context(end).fileno() for end in ends)
            self.control_descriptors.append(reading)
            self._control["feeds"].append((reading, inputs))
        elif self._is_sampled(inputs):
            orders["inputs"] = self._allocate(shared.Buffer.size_for(Layout(source.inputs).size))
            self._control["inputs"].append((orders["inputs"], inputs, source.source.stale_after_ns))
        if outputs or not source.source.paced:
            self._control["outputs"].append((orders["outputs"], outputs))

    def _is_sampled(self, names: list[str]) -> bool:
        schemas = [self._plan.series[series].schema for series in self.cyclic]
        return bool(self._plan.program) or any(n in schema for schema in schemas for n in names)

    def control_orders(self, duration_ns: int | None) -> dict[str, Any]:
        plan = self._plan
        assert plan.cycle is not None
        components = [plan.cycle, *(plan.recorded[name].queue for name in self.cyclic)]
        own = [variable.name for variable in plan.own]
        return {
            **self._control,
            "folder": str(plan.folder),
            "plugins": list(map(plan.plugins.supplier, components)),
            "cycle": plan.cycle_table,
            "program": plan.program,
            "duration_ns": duration_ns,
            "variables": variables_to_data(plan.image.variables),
            "own": own,
            "writable": own + [name for _, names in self._control["outputs"] for name in names],
            "figures": self._figures_memory,
        }

    def refresh_figures(self) -> None:
        if latest := self._figures_buffer.read():
            self._figures = self._figures_struct.unpack(latest[0])

    def cycle_figures(self) -> dict[str, Any]:
        counters = dict(zip(control.COUNTERS, self._figures, strict=False))
        bins = self._figures[len(counters) :][: control.LATE_BINS]
        return {**counters, "late_histogram": [[2**n, c] for n, c in enumerate(bins) if c]}

    def produced(self, name: str) -> tuple[int, int]:
        """A series' next index, and how many records did not fit its queue."""
        if name in self.updates:
            return self.updates[name].index, self.updates[name].dropped
        at = len(control.COUNTERS) + control.LATE_BINS + 2 * self.cyclic.index(name)
        return max(self._figures[at], self.recordings[name].first_index), self._figures[at + 1]
