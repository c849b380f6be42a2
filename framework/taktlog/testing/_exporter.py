"""The conformance suite for exporters."""

import collections
import inspect
import tempfile
from collections.abc import Awaitable, Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import trio

from taktlog._batch import Batch
from taktlog._component import Outline, SeriesPlan
from taktlog._config.plugins import Plugins
from taktlog._context import Context
from taktlog._delivery import Feed
from taktlog._runtime.signals import unwrapped
from taktlog._schema import Schema, Variable
from taktlog._store.medium import Storage
from taktlog._store.series import Series
from taktlog._store.store import Store
from taktlog._store.writer import SeriesWriter
from taktlog._worker import Exporter
from taktlog.testing._rules import TIMEOUT_SECONDS, check_settings, require

Records = Iterable[Mapping[str, Any]]

_PERIOD_NS = 1_000_000
_START_NS = 1_767_225_600 * 10**9
_FIRST = Schema(
    [
        Variable("speed", unit="1/min"),
        Variable("count", "DINT"),
        Variable("running", "BOOL"),
        Variable("note", "STRING"),
        Variable("axes", "REAL[2]"),
    ],
    _PERIOD_NS,
)
_LATER = Schema([*_FIRST.variables, Variable('load "peak"', "UINT")], _PERIOD_NS)


def _context(series: Series, name: str) -> Context:
    """That of a deployment that records the series of this one's store."""
    store = Store(series.folder.parent)
    plans = {n: SeriesPlan(each.schema(), Storage(path=store.path)) for n, each in store.items()}
    outline = Outline(store.path.parent, plans[series.name].schema.period_ns, plans, {}, {})
    return Context(name, outline, Plugins())


def feed_of(series: Series, name: str = "test", *, live: bool = False) -> Feed:
    """A feed for `taktlog.deliver`, as the exporter `name` would get it at a start.

    It ends when it has caught up; if `live`, not before `feed.context.stopping` is set.
    """
    context = _context(series, name)
    if not live:
        context.stopping.set()
    return Feed.resume(context, series)


class _CrashingFeed(Feed):
    """Its process dies just before the first commit that gets further is saved."""

    life: trio.CancelScope

    async def commit(self, index: int, state: Any = None, *, required: bool = False) -> None:
        if index > self.index:
            self.life.cancel()
            await trio.sleep_forever()
        await super().commit(index, state, required=required)


def _speed(index: int) -> float | None:
    return None if index % 10 == 3 else index / 3


def _records(schema: Schema, first: int, end: int) -> Batch:
    index = np.arange(first, end)
    columns: dict[str, Any] = {
        "speed": list(map(_speed, index.tolist())),
        "count": index % 7,
        "running": index % 2 == 0,
        "note": [["", 'a,"b";\nc', "Größe '); --", None][n % 4] for n in index],
        "axes": np.stack([index / 4, -index / 4], axis=1),
    }
    columns |= {name: index for name in schema.names if name not in columns}
    return Batch.of(schema, columns, time_ns=_START_NS + index * _PERIOD_NS, index=index)


class _Trial:
    def __init__(
        self,
        exporter: Exporter,
        received: Callable[[], Records | Awaitable[Records]],
        exactly_once: bool,
        writer: SeriesWriter,
    ) -> None:
        self._exporter, self._received, self._exactly_once = exporter, received, exactly_once
        self._writer, self._series = writer, Store(writer.storage.path)[writer.name]
        self._expected: list[int] = []

    def record(self, schema: Schema, first: int, end: int) -> None:
        self._writer.append(_records(schema, first, end))
        self._expected += range(first, end)

    def check_deployment(self) -> None:
        outline = _context(self._series, "test").outline
        self._exporter.check(outline)
        self._exporter.check_series(outline, self._series.name)
        self._exporter.prepare()

    async def _run(self, feed: Feed) -> None:
        with trio.move_on_after(TIMEOUT_SECONDS):
            await self._exporter.run(feed)
            require(feed.context.stopping.is_set(), "`run` must go on until the feed ends")
            return
        require(False, "`run` must return once the feed has ended")

    async def run(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        feed = feed_of(self._series, live=True)
        with unwrapped():
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._run, feed)
                await trio.sleep(0.1)
                meanwhile()
                feed.context.stopping.set()
        require(feed.index > self._expected[-1], "it must commit the last record before it ends")

    async def crash(self) -> None:
        feed = _CrashingFeed.resume(feed_of(self._series).context, self._series)
        with trio.CancelScope() as feed.life:
            await self._run(feed)

    async def compare(self, when: str, may_repeat: bool = False) -> None:
        answer = self._received()
        records = list(await answer if inspect.isawaitable(answer) else answer)
        times = collections.Counter(int(record["index"]) for record in records)
        for problem, indexes in {
            "missing": set(self._expected) - set(times),
            "invented": set(times) - set(self._expected),
            "repeated": {index for index, count in times.items() if count > 1},
        }.items():
            allowed = problem == "repeated" and may_repeat and not self._exactly_once
            listing = ", ".join(map(str, sorted(indexes)[:5]))
            require(allowed or not indexes, f"{when}, records are {problem}: index {listing}")
        for record in records:
            index, speed = int(record["index"]), record["speed"]
            wanted, got = _speed(index), None if speed in (None, "") else float(speed)
            require(got == wanted, f"{when}, record {index} has the speed {got}, not {wanted}")


async def check_exporter(
    exporter: Exporter,
    received: Callable[[], Records | Awaitable[Records]],
    *,
    exactly_once: bool = False,
) -> None:
    """Export the series "raw" through restarts, a gap, a change of variables and a crash.

    `received()` (sync or async) gives all that has reached the destination: a mapping for each
    record, with at least "index" and "speed". Numbers may be text; absent is None or "". Unless
    `exactly_once`, a crash may repeat records.
    """
    check_settings(exporter, Exporter)
    with (
        tempfile.TemporaryDirectory() as folder,
        SeriesWriter(Path(folder) / "store", "raw") as writer,
    ):
        trial = _Trial(exporter, received, exactly_once, writer)
        trial.record(_FIRST, 0, 100)
        trial.check_deployment()
        await trial.run(lambda: trial.record(_FIRST, 100, 150))
        await trial.compare("after a first run")
        await trial.run()
        await trial.compare("after a restart with nothing new")
        trial.record(_FIRST, 161, 200)
        trial.record(_LATER, 200, 250)
        await trial.run()
        await trial.compare("after a gap and a new variable")
        trial.record(_LATER, 250, 300)
        await trial.crash()
        trial.record(_LATER, 300, 350)
        await trial.run()
        await trial.compare("after a crash before a commit", may_repeat=True)
