"""taktlog records every variable of a machine in every control cycle.

The names here and in the modules without a leading underscore are the public API. Each is
imported on first use, so that a command or the control process loads only what it needs.
"""

from typing import TYPE_CHECKING

from taktlog._lazy import lazy_names as lazy_names

_EXPORTS = {
    "._batch": "Batch",
    "._component": "Component Outline SeriesPlan",
    "._config.plugins": "Plugins",
    "._config.toml": "TomlFile",
    "._context": "Context",
    "._cycle": "Consumer Cycle Queue",
    "._delivery": "Feed deliver",
    "._deployment": "Deployment",
    "._errors": "DamageError InputError SettingError TaktlogError suggest",
    "._follower": "Follower",
    "._hooks": "hookimpl",
    "._program": "ProcessImage declares",
    "._reporter": "Reporter",
    "._runtime.embedded": "Recorder",
    "._runtime.requests": "send_request",
    "._runtime.signals": "run_until_stopped",
    "._runtime.supervisor": "Run",
    "._schema": "Schema Variable",
    "._source": "Port Source",
    "._store.block": "Block",
    "._store.folders": "folder_name",
    "._store.medium": "Medium Storage",
    "._store.segment": "Damage",
    "._store.series": "Marks Series",
    "._store.store": "Store open",
    "._store.summary": "Summary",
    "._store.writer": "SeriesWriter",
    "._text": "read_text",
    "._transport": "Link Transport",
    "._units": "format_duration format_size format_time "
    "parse_address parse_duration parse_size parse_time",
    "._worker": "Exporter Service",
}

if TYPE_CHECKING:
    from taktlog._batch import Batch as Batch
    from taktlog._component import Component as Component
    from taktlog._component import Outline as Outline
    from taktlog._component import SeriesPlan as SeriesPlan
    from taktlog._config.plugins import Plugins as Plugins
    from taktlog._config.toml import TomlFile as TomlFile
    from taktlog._context import Context as Context
    from taktlog._cycle import Consumer as Consumer
    from taktlog._cycle import Cycle as Cycle
    from taktlog._cycle import Queue as Queue
    from taktlog._delivery import Feed as Feed
    from taktlog._delivery import deliver as deliver
    from taktlog._deployment import Deployment as Deployment
    from taktlog._errors import DamageError as DamageError
    from taktlog._errors import InputError as InputError
    from taktlog._errors import SettingError as SettingError
    from taktlog._errors import TaktlogError as TaktlogError
    from taktlog._errors import suggest as suggest
    from taktlog._follower import Follower as Follower
    from taktlog._hooks import hookimpl as hookimpl
    from taktlog._program import ProcessImage as ProcessImage
    from taktlog._program import declares as declares
    from taktlog._reporter import Reporter as Reporter
    from taktlog._runtime.embedded import Recorder as Recorder
    from taktlog._runtime.requests import send_request as send_request
    from taktlog._runtime.signals import run_until_stopped as run_until_stopped
    from taktlog._runtime.supervisor import Run as Run
    from taktlog._schema import Schema as Schema
    from taktlog._schema import Variable as Variable
    from taktlog._source import Port as Port
    from taktlog._source import Source as Source
    from taktlog._store.block import Block as Block
    from taktlog._store.folders import folder_name as folder_name
    from taktlog._store.medium import Medium as Medium
    from taktlog._store.medium import Storage as Storage
    from taktlog._store.segment import Damage as Damage
    from taktlog._store.series import Marks as Marks
    from taktlog._store.series import Series as Series
    from taktlog._store.store import Store as Store
    from taktlog._store.store import open as open
    from taktlog._store.summary import Summary as Summary
    from taktlog._store.writer import SeriesWriter as SeriesWriter
    from taktlog._text import read_text as read_text
    from taktlog._transport import Link as Link
    from taktlog._transport import Transport as Transport
    from taktlog._units import format_duration as format_duration
    from taktlog._units import format_size as format_size
    from taktlog._units import format_time as format_time
    from taktlog._units import parse_address as parse_address
    from taktlog._units import parse_duration as parse_duration
    from taktlog._units import parse_size as parse_size
    from taktlog._units import parse_time as parse_time
    from taktlog._worker import Exporter as Exporter
    from taktlog._worker import Service as Service
else:
    __getattr__ = lazy_names(__name__, _EXPORTS)

    def __dir__():
        return sorted(["lazy_names", *" ".join(_EXPORTS.values()).split()])

    __all__ = sorted(set(__dir__()) - {"open"})
