"""The extension points that run in workers: exporter and service."""

import inspect
from collections.abc import Awaitable, Mapping
from typing import TYPE_CHECKING, ClassVar

from taktlog._component import Component, Outline, SeriesPlan

if TYPE_CHECKING:
    from taktlog._batch import Batch
    from taktlog._context import Context
    from taktlog._delivery import Feed


class Exporter(Component):
    """Hands one series' durable records on. Define `write`, or `run` for full control.

    The framework keeps the cursor, retries with back-off and resumes after a restart.
    """

    __slots__ = ()
    point: ClassVar[str] = "exporter"

    def write(self, batch: "Batch") -> Awaitable[None] | None:
        """Deliver a batch, or raise to get it again later. May be async, or may block.

        Batches come one at a time in `index` order. After a crash or an exception records can
        come again, so a destination that must not repeat any goes by `index`.
        """
        raise NotImplementedError(f"{type(self).__name__} defines neither write nor run")

    async def run(self, feed: "Feed") -> None:
        """Deliver until the feed ends. If this raises, it is called again from the last commit."""
        import trio

        async for batch in feed.batches():
            if inspect.iscoroutinefunction(self.write):
                await self.write(batch)
            else:
                await trio.to_thread.run_sync(self.write, batch, abandon_on_cancel=True)
            await feed.commit(batch.end_index)

    def check_series(self, outline: Outline, series: str) -> None:
        """Like `check`, told which series it will export."""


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
