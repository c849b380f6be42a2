"""What a worker knows of its deployment."""

from pathlib import Path
from typing import Any

import trio

from taktlog._component import Outline
from taktlog._config.plugins import Plugins
from taktlog._reporter import Reporter
from taktlog._store.series import Series
from taktlog._store.store import NoSuchSeries, Store, read_status


class Context(Reporter):
    """Given to a service, and to an exporter as `feed.context`.

    `stopping` is set once the series that the worker may read are complete.
    """

    def __init__(
        self, name: str, outline: Outline, plugins: Plugins, live: Path | None = None
    ) -> None:
        super().__init__()
        self.name, self.outline, self.plugins = name, outline, plugins
        self.stopping = trio.Event()
        self._live = live

    async def series(self, name: str) -> Series:
        """A series of the deployment. Waits for one that a service has yet to create."""
        store = Store(self.outline.find_series(name).storage.path)
        while True:
            stopping = self.stopping.is_set()
            try:
                return store[name]
            except NoSuchSeries:
                if stopping:
                    raise
            await trio.sleep(0.05)

    def status(self) -> dict[str, Any] | None:
        """The whole deployment's status, at most a quarter of a second old."""
        return read_status(self._live) if self._live else None
