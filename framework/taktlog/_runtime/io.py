"""An I/O process: one source, and its port."""

import contextlib
import socket
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import trio

from taktlog import _rows
from taktlog._batch import Batch
from taktlog._config.plan import Plan, SeriesSettings, prefixed
from taktlog._layout import Layout
from taktlog._runtime import requests
from taktlog._runtime.held import HeldValues
from taktlog._runtime.refresh import FEED_HEAD, FEED_MESSAGE_BYTES
from taktlog._runtime.shared import Buffer
from taktlog._runtime.uplink import Uplink, run_child
from taktlog._schema import Schema, Variable, matching
from taktlog._source import Port
from taktlog._store.headers import schema_to_data


class _Following:
    """Sends the records of one series that follows the source."""

    def __init__(self, port: Port, settings: SeriesSettings, uplink: Uplink) -> None:
        self._source, self._settings, self._uplink = port.name, settings, uplink
        self.values = HeldValues(port.count, growing=True)
        self._sent_revision = self._dropped = 0

    def declare(self, inputs: Sequence[Variable]) -> None:
        offered = {variable.name: variable for variable in prefixed(self._source, tuple(inputs))}
        patterns = self._settings.variables or ["*"]
        names = dict.fromkeys(name for pattern in patterns for name in matching(pattern, offered))
        numbers = {n: offered[n] for n in names if offered[n].base not in ("BOOL", "STRING")}
        tolerances = {p: t for p, t in self._settings.tolerances.items() if matching(p, numbers)}
        self._schema = Schema(offered[name] for name in names).with_tolerances(tolerances)
        start = len(self._source) + 1
        self.values.arrange([attrs.evolve(v, name=v.name[start:]) for v in self._schema.variables])

    def send(self, time_ns: int) -> None:
        name, values = self._settings.name, self.values
        if self._uplink.congested:
            self._dropped += 1
            return
        if self._sent_revision != values.revision:
            self._sent_revision = values.revision
            self._uplink.send("schema", name, schema_to_data(self._schema), values.widths)
        self.send_dropped()
        self._uplink.send("record", name, time_ns, bytes(values.row))

    def send_dropped(self) -> None:
        if self._dropped:
            self._uplink.send("dropped", self._settings.name, self._dropped)
            self._dropped = 0


class _Port(Port):
    def __init__(self, plan: Plan, orders: dict[str, Any], uplink: Uplink) -> None:
        name = orders["name"]
        super().__init__(name, plan.outline.period_ns, armed=not orders["restarted"])
        source = plan.sources[name]
        self._inputs = None if orders["inputs"] is None else Buffer(orders["inputs"])
        self._sampled = HeldValues(self.count, growing=False)
        self._sampled.arrange(source.inputs)
        self._outputs = None if orders["outputs"] is None else Buffer(orders["outputs"])
        layout = Layout(source.outputs)
        self._output_row = bytearray(layout.size)
        self._readers = [(n, field.reader(self._output_row)) for n, field in layout.fields.items()]
        self._control_ns: int | None = None
        self._heard_ns = time.monotonic_ns()
        self.following = [
            _Following(self, settings, uplink)
            for series, settings in plan.recorded.items()
            if plan.series[series].follows == name
        ]
        self.declare(source.inputs)
        self._fed = 0
        if orders["feed"] is not None:
            self._feed = trio.socket.from_stdlib_socket(socket.socket(fileno=orders["feed"]))

    def publish(self, values: Mapping[str, Any], time_ns: int | None = None) -> None:
        if self._inputs:
            self._sampled.update(values)
        self.alive()
        for series in self.following:
            series.values.update(values)
            series.send(time.time_ns() if time_ns is None else int(time_ns))

    def alive(self) -> None:
        self._heard_ns = time.monotonic_ns()
        if self._inputs:
            self._inputs.write(self._sampled.row, self._heard_ns)

    def invalidate(self) -> None:
        self._sampled.clear()
        self.alive()
        for series in self.following:
            if series.values.clear():
                series.send(time.time_ns())

    def declare(self, inputs: Sequence[Variable]) -> None:
        for series in self.following:
            series.declare(inputs)

    def _refresh(self) -> None:
        if self._outputs and (latest := self._outputs.read()):
            self._output_row[:], self._control_ns = latest

    def outputs(self, *, even_unarmed: bool = False) -> dict[str, Any]:
        self._refresh()
        if not (self.armed or even_unarmed):
            return {}
        pairs = [(name, read()) for name, read in self._readers]
        return {name: value for name, (value, present) in pairs if present}

    def control_age_ns(self) -> int | None:
        self._refresh()
        return None if self._control_ns is None else time.monotonic_ns() - self._control_ns

    async def feed(self, batch: Batch) -> None:
        layout = self._sampled.layout
        table = _rows.fill(layout, batch)
        self._sampled.update({})  # counts the truncations
        step = max(1, FEED_MESSAGE_BYTES // layout.size)
        for start in range(0, len(table), step):
            rows = table[start : start + step]
            await self._feed.send(FEED_HEAD.pack(self._fed) + rows.tobytes())
            self._fed += len(rows)

    async def end_feed(self) -> None:
        await self._feed.send(FEED_HEAD.pack(self._fed))

    async def expire(self, stale_after_ns: int) -> None:
        while True:
            left_ns = self._heard_ns + stale_after_ns - time.monotonic_ns()
            if left_ns > 0:
                await trio.sleep(left_ns / 1e9)
            else:
                self.invalidate()
                await trio.sleep(0.001)


def main(channel: socket.socket, orders: dict[str, Any]) -> int:
    async def work(uplink: Uplink, plan: Plan) -> None:
        uplink.reporter = port = _Port(plan, orders, uplink)
        source = plan.sources[port.name].source
        source.prepare()
        async with contextlib.AsyncExitStack() as stack:
            for series in port.following:
                stack.callback(series.send_dropped)
            nursery = await stack.enter_async_context(trio.open_nursery())
            uplink.on_stop = nursery.cancel_scope.cancel
            await nursery.start(requests.serve, Path(orders["live"]), port)
            if not source.paced:
                nursery.start_soon(port.expire, source.stale_after_ns)
            uplink.send("ready")
            await source.run(port)
            if source.paced:
                await port.end_feed()
            await trio.sleep_forever()

    return run_child(channel, orders, work)
