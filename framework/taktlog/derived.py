"""For services that compute series from another, as `monitor` and `predict` do."""

import contextlib
from collections.abc import AsyncIterator, Iterable
from typing import TYPE_CHECKING

import attrs

import taktlog
from taktlog._component import Outline, SeriesPlan
from taktlog._schema import Schema, Variable
from taktlog._store.medium import Storage
from taktlog._worker import Service

__all__ = ["DerivingService", "Results"]

if TYPE_CHECKING:
    from taktlog._results import Results
else:  # the control process imports this module, and must not load trio or numpy for it
    __getattr__ = taktlog.lazy_names(__name__, {"taktlog._results": "Results"})


@attrs.frozen(kw_only=True)
class DerivingService(Service):
    """Reads `series` (default: the deployment's first), and writes its results to `storage`.

    That defaults to the same store, on disk, with the size limit of the series that is read.
    """

    series: str | None = None
    storage: Storage | None = None

    def reads(self, outline: Outline) -> tuple[str, SeriesPlan]:
        """The name and plan of the series that it reads."""
        name = self.series or next(iter(outline.series))
        return name, outline.find_series(name)

    def plan(self, outline: Outline, variables: Iterable[Variable]) -> SeriesPlan:
        """The plan of one of its results, for `outputs`."""
        raw = self.reads(outline)[1].storage
        storage = self.storage or (
            Storage(path=raw.path, max_size_bytes=raw.max_size_bytes)
            if raw.volatile
            else attrs.evolve(raw, max_age_ns=None)
        )
        return SeriesPlan(Schema(variables), storage)

    def check(self, outline: Outline) -> None:
        self.reads(outline)
        if self.storage:
            self.storage.check(outline)

    @contextlib.asynccontextmanager
    async def results(self, context: "taktlog.Context") -> AsyncIterator["Results"]:
        """Open the series of `outputs` for the length of the block."""
        from taktlog._results import open_results

        raw = await context.series(self.reads(context.outline)[0])
        async with open_results(
            context, raw, self.outputs(context.name, context.outline)
        ) as opened:
            yield opened
