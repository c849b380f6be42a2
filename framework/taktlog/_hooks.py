"""All hooks. They run at start-up; after that, components call each other directly.

Each hook for components returns a mapping from `type` names to classes.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("taktlog")
hookimpl = pluggy.HookimplMarker("taktlog")

Components = Mapping[str, type]


@hookspec
def taktlog_cycles() -> Components | None:
    """Subclasses of Cycle, for `[cycle]`."""


@hookspec
def taktlog_queues() -> Components | None:
    """Subclasses of Queue, for a series' `queue`."""


@hookspec
def taktlog_storages() -> Components | None:
    """Subclasses of Storage, for a series' `storage`."""


@hookspec
def taktlog_exporters() -> Components | None:
    """Subclasses of Exporter, for `[[exporter]]`."""


@hookspec
def taktlog_transports() -> Components | None:
    """Subclasses of Transport, for a source's `transport`."""


@hookspec
def taktlog_sources() -> Components | None:
    """Subclasses of Source, for `[[source]]`."""


@hookspec
def taktlog_services() -> Components | None:
    """Subclasses of Service, for `[[service]]`."""


@hookspec
def taktlog_formats() -> Components | None:
    """Subclasses of `taktlog.formats.Format`, by file extension, for `taktlog export`."""


@hookspec
def taktlog_receivers() -> Components | None:
    """Subclasses of `taktlog.collector.Receiver`, for `taktlog collect`."""


@hookspec
def taktlog_pages(site: Any) -> Sequence[Any] | None:
    """The `taktlog.pages.Page`s that a plugin adds to the viewer."""
