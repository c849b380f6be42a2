"""The extension points that run in workers: exporter and service."""

import functools
import inspect
from collections.abc import Awaitable, Callable, Mapping
from typing import TYPE_CHECKING, ClassVar

from taktlog._component import Component, Outline, SeriesPlan
from taktlog._errors import SettingError

if TYPE_CHECKING:
    from taktlog._batch import Batch
    from taktlog._context import Context
    from taktlog._delivery import Feed

_HANG_SECONDS = 30


class Exporter(Component):
    """Hands one series' durable records on. Define `write`, or `run` for full control.

    The framework keeps the cursor, retries with back-off and resumes after a restart.
    """

    __slots__ = ()
    point: ClassVar[str] = "exporter"

    def write(self, batch: "Batch") -> Awaitable[None] | None:
        """Deliver a batch, or raise to get it again later. May be async, or may block.

        Batches come one at a time in `index` order. After a crash or an exception records can
        come again, so a destination that must not repeat any goes by UUID and `index`. A `write`
        that has a second parameter, `series`, is given the Series.
        """
        raise NotImplementedError(f"{type(self).__name__} defines neither write nor run")

    async def run(self, feed: "Feed") -> None:
        """Deliver until the feed ends. If this raises, it is called again from the last commit."""
        async for batch in feed.batches():
            await _write(self, batch, feed)
            await feed.commit(batch.end_index)

    def check_series(self, outline: Outline, series: str) -> None:
        """Like `check`, told which series it will export."""
        if type(self).write is Exporter.write and type(self).run is Exporter.run:
            raise SettingError(f"{type(self).__name__} defines neither write nor run", "type")


async def _write(exporter: Exporter, batch: "Batch", feed: "Feed") -> None:
    import trio

    from taktlog._runtime.signals import unwrapped

    async def warn() -> None:
        await trio.sleep(_HANG_SECONDS)
        feed.context.alarm("delivery", f"a write has not returned for {_HANG_SECONDS} s")

    write: Callable[..., object] = exporter.write
    if "series" in inspect.signature(write).parameters:
        write = functools.partial(write, series=feed.series)
    with unwrapped():
        async with trio.open_nursery() as nursery:
            nursery.start_soon(warn)
            if inspect.iscoroutinefunction(write):
                await write(batch)
            else:
                # In a list, since trio refuses the coroutine that a decorated `write` returns.
                [result] = await trio.to_thread.run_sync(
                    lambda: [write(batch)], abandon_on_cancel=True
                )
                if inspect.isawaitable(result):
                    await result
            nursery.cancel_scope.cancel()


class Service(Component):
    """Runs beside the recorder, in a worker of its own."""

    __slots__ = ()
    point: ClassVar[str] = "service"

    def outputs(self, name: str, outline: Outline) -> Mapping[str, SeriesPlan]:
        """The series that this service, called `name`, writes. Exporters can then name them.

        `outline` holds the deployment's own series and those of earlier services.
        """
        return {}

    async def run(self, context: "Context") -> None:
        """Work until `context.stopping` is set, then finish. If this raises, it is restarted."""
        raise NotImplementedError
