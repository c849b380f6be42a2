"""Runs a service in the test's own process, on a raw series that the test writes."""

import contextlib

import trio

import taktlog


class Rig:
    def __init__(self, folder, schema, plugin, medium="sd", **settings):
        self.store, self._name = folder / "store", plugin
        self._plugins = taktlog.Plugins([plugin, medium], folder)
        self.storage = self._plugins.build(taktlog.Storage, {"type": medium, "path": "store"})
        table = {"type": plugin, **settings}
        self.service = self._plugins.build(taktlog.Service, table)
        series = {"raw": taktlog.SeriesPlan(schema, self.storage)}
        self.outline = taktlog.Outline(folder, schema.period_ns, series, {}, {})
        series.update(self.service.outputs(plugin, self.outline))
        self.service.check(self.outline)

    def writer(self):
        return taktlog.SeriesWriter(self.storage, "raw")

    @contextlib.asynccontextmanager
    async def running(self, crash=False):
        """The service runs during the block. Then it finishes, or ends at once as in a crash."""
        context = taktlog.Context(self._name, self.outline, self._plugins)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self.service.run, context)
            yield context
            (nursery.cancel_scope.cancel if crash else context.stopping.set)()

    async def run(self):
        async with self.running() as context:
            return context

    def marks(self, name):
        series = taktlog.Store(self.store).get(name)
        return series.marks() if series else taktlog.Marks(0, 0, 0, live=False)

    def records(self, name):
        return list(taktlog.open(self.store)[name].read().records())
