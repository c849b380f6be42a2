"""The main process: starts the others, records, and ends all in order."""

import contextlib
import json
import math
import os
import time
import uuid
from collections.abc import AsyncIterator, Iterable, Iterator
from pathlib import Path
from typing import Any

import trio

from taktlog._config.plan import Plan
from taktlog._errors import TaktlogError
from taktlog._live import LiveFolder, live_path
from taktlog._reporter import logger
from taktlog._runtime import requests
from taktlog._runtime.processes import Child
from taktlog._runtime.signals import unwrapped
from taktlog._runtime.wiring import Wiring
from taktlog._store.folders import folder_name
from taktlog._store.store import NoSuchSeries, Store
from taktlog._units import counted

_START_SECONDS = 30
_CONTROL_STOP_SECONDS = 10
_SOURCE_STOP_SECONDS = 4
_SERVICE_STOP_SECONDS = 30
_QUIET_SECONDS = 2


class Run:
    """A running deployment, as `Deployment.start` gives it."""

    def __init__(self, plan: Plan, wiring: Wiring, live: Path, file: Path | None) -> None:
        self._plan, self._wiring, self._live, self._file = plan, wiring, live, file
        self._stop, self._started, self._ended = trio.Event(), trio.Event(), trio.Event()
        self._hurry = False
        self._state = "starting"
        self._failure: str | None = None
        self._span_ns: list[int] = []
        self._control: Child | None = None
        self._stores = {name: Store(series.storage.path) for name, series in plan.series.items()}
        orders = {
            "data": plan.data,
            "folder": str(plan.folder),
            "declared": plan.declared,
            "live": str(live),
        }
        self._sources = {
            name: Child(
                "source",
                name,
                orders | ends,
                [descriptor for descriptor in ends.values() if descriptor is not None],
                lambda kind, series, *content: wiring.updates[series].take_message(kind, *content),
            )
            for name, ends in wiring.source_orders.items()
        }
        self._services = {name: Child("service", name, orders) for name in plan.services}
        self._exporters = {name: Child("exporter", name, orders) for name in plan.exporters}

    def stop(self) -> None:
        """End in order. A second call stops waiting for workers that have not caught up."""
        if self._stop.is_set():
            self._hurry = True
            if self._state == "catching up":
                for worker in (*self._services.values(), *self._exporters.values()):
                    worker.stop(0)
        self._stop.set()

    async def wait(self) -> None:
        """Wait until the deployment has ended."""
        await self._ended.wait()

    async def request(self, source: str, request: dict[str, Any]) -> dict[str, Any]:
        """Ask a source, as `taktlog.send_request` does."""
        return await trio.to_thread.run_sync(requests.send_to, self._live, source, request)

    def status(self) -> dict[str, Any]:
        """What every part is doing; docs/running.md lists the keys."""
        plan, wiring = self._plan, self._wiring
        if not self._ended.is_set():
            wiring.refresh_figures()
        start_ns, end_ns, *_ = *self._span_ns, time.monotonic_ns(), time.monotonic_ns()
        cycle = None
        if plan.cycle:
            pid = self._control.pid if self._control else None
            cycle = {"period_ns": plan.cycle.period_ns, "pid": pid, **wiring.cycle_figures()}
        if not self._ended.is_set():
            self._series = {name: self._series_status(name) for name in wiring.recordings}
        return {
            "state": self._state,
            "failure": self._failure,
            "file": str(self._file.absolute()) if self._file else None,
            "pid": os.getpid(),
            "time_ns": time.time_ns(),
            "elapsed_ns": end_ns - start_ns if self._span_ns else 0,
            "cycle": cycle,
            "series": self._series,
            "sources": {
                name: {"type": plan.sources[name].type, **child.status()}
                for name, child in self._sources.items()
            },
            "services": {
                name: {"type": plan.service_types[name], **child.status()}
                for name, child in self._services.items()
            },
            "exporters": {name: self._exporter_status(name) for name in self._exporters},
        }

    def _series_status(self, name: str) -> dict[str, Any]:
        recording = self._wiring.recordings[name]
        index, dropped = self._wiring.produced(name)
        counts = {
            "produced": index - recording.first_index,
            "dropped": dropped + recording.discarded,
        }
        return counts | recording.status()

    def _exporter_status(self, name: str) -> dict[str, Any]:
        export, status = self._plan.exporters[name], self._exporters[name].status()
        index, durable = status["figures"].pop("index", None), 0
        if export.series in self._series:
            durable = self._series[export.series]["durable"]
        else:
            with contextlib.suppress(NoSuchSeries, OSError):
                durable = self._stores[export.series][export.series].marks().durable
        lag = None if index is None else max(0, durable - index)
        lag = 0 if status["state"] == "stopped" else lag
        return {"type": export.type, "series": export.series, "index": index, "lag": lag, **status}

    async def _publish_status(self) -> None:
        while True:
            with contextlib.suppress(OSError):
                (self._live / "status.tmp").write_text(json.dumps(self.status()))
                os.replace(self._live / "status.tmp", self._live / "status.json")
            await trio.sleep(0.25)

    async def _run(self, duration_ns: int | None) -> None:
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._publish_status)
                for child in (*self._services.values(), *self._exporters.values()):
                    nursery.start_soon(child.run, True)
                await self._record(duration_ns)
                self._state = "catching up"
                await self._catch_up()
                nursery.cancel_scope.cancel()
            self._state = "failed" if self._failure else "stopped"
            self.status()
        finally:
            self._started.set()
            self._ended.set()

    async def _record(self, duration_ns: int | None) -> None:
        wiring = self._wiring
        async with trio.open_nursery() as recordings:
            for recording in wiring.recordings.values():
                recordings.start_soon(recording.run)
            async with trio.open_nursery() as sources:
                for name in self._sources:
                    sources.start_soon(self._run_source, name)
                await (self._cycle(duration_ns) if self._plan.cycle else self._wait(duration_ns))
                self._span_ns += [time.monotonic_ns()] if self._span_ns else []
                self._state = "stopping"
                for child in self._sources.values():
                    child.stop(_SOURCE_STOP_SECONDS)
            wiring.refresh_figures()
            for name, recording in wiring.recordings.items():
                recording.finish(wiring.produced(name)[0])
        for recording in wiring.recordings.values():
            if recording.alarms and recording.discarded:
                self._failure = self._failure or (
                    f'series "{recording.writer.name}": {recording.discarded} records could not '
                    f"be written to {recording.writer.storage.path}"
                )

    async def _run_source(self, name: str) -> None:
        def on_death() -> None:
            for series, intake in self._wiring.updates.items():
                if self._plan.series[series].follows == name:
                    intake.source_died()
            if self._plan.sources[name].source.paced and child.reported_failure:
                # It would fail at the same row again.
                self._failure = f"{child.title}: {child.failure}"
                child.stop(0)
                self._stop.set()

        child = self._sources[name]
        await child.run(True, on_death)

    async def _begin(self, control: Iterable[Child] = ()) -> None:
        """Starting processes keeps the cores busy, so the first cycle waits for them."""
        with trio.move_on_after(_START_SECONDS):
            for group in (self._sources, self._services, self._exporters):
                for child in group.values():
                    await child.ready.wait()
        for child in control:
            await child.ready.wait()
            child.go()
        self._state, self._span_ns = "running", [time.monotonic_ns()]
        self._started.set()

    async def _wait(self, duration_ns: int | None) -> None:
        await self._begin()
        with trio.move_on_after(math.inf if duration_ns is None else duration_ns / 1e9):
            await self._stop.wait()

    async def _cycle(self, duration_ns: int | None) -> None:
        orders = self._wiring.control_orders(duration_ns)
        self._control = control = Child("control", "", orders, self._wiring.control_descriptors)

        async def end_on_request() -> None:
            await self._stop.wait()
            control.terminate()
            control.stop(_CONTROL_STOP_SECONDS)

        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._begin, [control])
            nursery.start_soon(end_on_request)
            await control.run(False)
            nursery.cancel_scope.cancel()
        if control.killed:
            self._failure = "the control program hangs, and had to be killed"
        elif control.reported_failure:
            self._failure = control.failure
        elif control.failure and not (self._stop.is_set() and not self._span_ns):
            self._failure = f"the control process ended: {control.failure}"

    async def _catch_up(self) -> None:
        """Services end first and in order, since later workers may read what they write."""
        for child in self._services.values():
            await self._outwait([(child, _SERVICE_STOP_SECONDS)])
            if child.killed:
                logger.warning("%s has not caught up; it goes on at the next start", child.title)
        seconds = (plan.delivery.catch_up_ns / 1e9 for plan in self._plan.exporters.values())
        await self._outwait(list(zip(self._exporters.values(), seconds, strict=True)))
        for name, child in self._exporters.items():
            if child.killed or child.failure:
                logger.warning("%s %s", child.title, self._backlog(name))

    async def _outwait(self, workers: list[tuple[Child, float]]) -> None:
        """Stop each worker within its seconds. A long wait is explained: it looks like a hang."""
        for child, seconds in workers:
            child.stop(0 if self._hurry else seconds)
        quiet_until = trio.current_time() + _QUIET_SECONDS
        for child, seconds in workers:
            with trio.move_on_at(quiet_until):
                await child.done.wait()
            if not child.done.is_set():
                keys = "Ctrl-C" if self._stop.is_set() else "Ctrl-C twice"
                logger.info(
                    "waiting up to %g s for %s to catch up; %s stops waiting",
                    *(seconds, child.title, keys),
                )
            await child.done.wait()

    def _backlog(self, exporter: str) -> str:
        lag, series = self._exporter_status(exporter)["lag"], self._plan.exporters[exporter].series
        behind = f"has not caught up ({counted(lag, 'record')})" if lag else "has not caught up"
        if self._plan.series[series].storage.volatile:
            return f'{behind}; what it had not read of "{series}" is lost, since that is in RAM'
        return f"{behind}; it goes on at the next start"


@contextlib.contextmanager
def prepare(plan: Plan, file: Path | None) -> Iterator[Run]:
    with contextlib.ExitStack() as stack:
        wiring = Wiring(plan, stack)
        live = LiveFolder(file or Path(f"/{uuid.uuid4()}"))
        stack.callback(live.close)
        for name, recording in wiring.recordings.items():
            series = live_path(recording.writer.storage.path / folder_name(name))
            (series / "status.json").symlink_to(live.path / "status.json")
        yield Run(plan, wiring, live.path, file)


@contextlib.asynccontextmanager
async def supervise(run: Run, duration_ns: int | None) -> AsyncIterator[None]:
    """However the block ends, the deployment ends in order and loses nothing."""

    async def shielded() -> None:
        with trio.CancelScope(shield=True):
            await run._run(duration_ns)

    with unwrapped():
        async with trio.open_nursery() as nursery:
            nursery.start_soon(shielded)
            try:
                await run._started.wait()
                yield
            except BaseException:
                run._stop.set()
                run.stop()
                raise
            run._stop.set()
    if run._failure:
        raise TaktlogError(run._failure)
