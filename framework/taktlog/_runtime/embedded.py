"""Recording from someone's own control loop: the Recorder, and the process that writes for it."""

import contextlib
import os
import signal
import socket
import struct
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from taktlog._config.plugins import Plugins
from taktlog._cycle import Queue
from taktlog._errors import InputError, TaktlogError
from taktlog._layout import KEY, Layout
from taktlog._program import ProcessImage
from taktlog._runtime import messages, shared
from taktlog._runtime.collect import Collector
from taktlog._schema import Schema, Variable
from taktlog._store.headers import schema_from_data, schema_to_data
from taktlog._store.medium import Storage
from taktlog._units import parse_duration

_DEFAULT_INTERVAL_NS = 1_000_000


class Recorder:
    """Records one series from the caller's loop, through a queue and a writer process.

    `storage` is a store's path, or a `storage` table as in a deployment. `period` is stored with
    the records and sizes the `queue`. Values hold until they are set again.
    """

    def __init__(
        self,
        storage: str | os.PathLike[str] | Mapping[str, Any],
        series: str,
        variables: Iterable[Variable] | Mapping[str, str],
        *,
        period: str | None = None,
        queue: Mapping[str, Any] | None = None,
        plugins: Sequence[str] = (),
    ) -> None:
        schema = Schema(variables, None if period is None else parse_duration(period) or None)
        table = storage if isinstance(storage, Mapping) else {"type": "sd", "path": storage}
        orders: dict[str, Any] = {
            "storage": {k: os.fspath(v) if k == "path" else v for k, v in table.items()},
            "queue": {"type": "shm", **(queue or {})},
            "plugins": ["shm", "sd", "ram", *plugins],
            "series": series,
            "schema": schema_to_data(schema),
            "sys_path": list(map(str, sys.path)),
        }
        chosen = Plugins(orders["plugins"]).build(Queue, orders["queue"])
        layout = Layout(schema.variables)
        row, record_bytes = bytearray(layout.size), KEY.size + layout.size
        capacity = chosen.capacity(schema.period_ns or _DEFAULT_INTERVAL_NS)
        descriptor = shared.allocate(chosen.size_bytes(capacity, record_bytes))
        try:
            self._memory = shared.attach(descriptor)
            self._process, self._channel = messages.spawn("writer", series, [descriptor])
        finally:
            os.close(descriptor)
        self._closed = False
        index = self._ask("orders", orders | {"memory": descriptor, "capacity": capacity})
        self._image = ProcessImage(layout, row, schema.names, schema.period_ns)
        self._texts = [field for field in layout.fields.values() if field.width]
        put = chosen.producer(self._memory, capacity, record_bytes)
        self._collector = Collector(row, [slice(None)], put, index, every=1)

    def _ask(self, *message: Any) -> int:
        with contextlib.suppress(ConnectionError):
            self._channel.sendall(messages.pack(*message))
        kind, answer = messages.receive(self._channel) or ("failed", "the writer process died")
        if kind != "ready":
            self._closed = True
            self._channel.close()
            self._process.wait()
            self._memory.close()
        if kind in ("refused", "failed"):
            raise (InputError if kind == "refused" else TaktlogError)(answer)
        return int(answer)

    def __setitem__(self, name: str, value: Any) -> None:
        """Set a value for the next records. None is absent."""
        self._image[name] = value

    def record(
        self,
        values: Mapping[str, Any] | None = None,
        *,
        time_ns: int | None = None,
        cycle: int | None = None,
    ) -> None:
        """Set `values`, and put one record into the queue. Never blocks: a full queue drops it."""
        if self._closed:
            raise TaktlogError("the recorder is closed; record inside its `with` block")
        if values:
            image = self._image
            for name, value in values.items():
                image[name] = value
        try:
            self._collector.collect(
                time.time_ns() if time_ns is None else time_ns,
                self._collector.index if cycle is None else cycle,
            )
        except struct.error:
            raise InputError(
                f"time_ns and cycle must be 64-bit integers, not {time_ns!r} and {cycle!r}; "
                "`time.time_ns()` gives such a time"
            ) from None

    @property
    def dropped(self) -> int:
        """How many records did not fit the queue."""
        return self._collector.dropped

    @property
    def truncated(self) -> int:
        """How many texts were cut to their STRING's length."""
        return sum(field.truncations for field in self._texts)

    def close(self) -> None:
        """Wait until all is durable. Raises TaktlogError if records could not be written."""
        if not self._closed:
            self._ask("stop", self._collector.index)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def main(channel: socket.socket, orders: dict[str, Any]) -> int:
    """The writer process. If the caller dies, it stores what is in the queue and ends."""
    import trio

    from taktlog._runtime.intake import QueueIntake
    from taktlog._runtime.recording import Recording
    from taktlog._store.writer import SeriesWriter

    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    plugins = Plugins(orders["plugins"], Path.cwd())
    try:
        writer = SeriesWriter(plugins.build(Storage, orders["storage"]), orders["series"])
    except InputError as error:
        channel.sendall(
            messages.pack("refused", ": ".join([*getattr(error, "keys", ()), str(error)]))
        )
        return 1
    queue, memory = plugins.build(Queue, orders["queue"]), shared.attach(orders["memory"])
    intake = QueueIntake(schema_from_data(orders["schema"]), queue, memory, orders["capacity"])

    async def record() -> Recording:
        recording = Recording(writer, intake)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(recording.run)
            stop = await trio.to_thread.run_sync(messages.receive, channel)
            recording.finish(stop[1] if stop else 0)
        return recording

    with contextlib.suppress(ConnectionError), contextlib.ExitStack() as stack:
        channel.sendall(messages.pack("ready", writer.next_index))
        stack.callback(writer.abandon)
        lost = trio.run(record).discarded
        stack.close()
        failure = f"{lost} records could not be written to {writer.storage.path}"
        channel.sendall(messages.pack("failed", failure) if lost else messages.pack("done", 0))
    return 0
