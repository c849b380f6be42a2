"""A deployment's tables, resolved to components and checked against each other."""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import attrs

from taktlog._component import Outline, SeriesPlan
from taktlog._config.plugins import Plugins
from taktlog._config.settings import FRAMEWORK_KEYS, expect, lower_keys, under
from taktlog._cycle import Cycle, Queue
from taktlog._errors import InputError, SettingError, suggest
from taktlog._layout import Layout, check_fallback
from taktlog._program import declared_by, load_program
from taktlog._schema import Schema, Variable, matching
from taktlog._source import Source
from taktlog._store.folders import folder_name
from taktlog._store.medium import Storage
from taktlog._worker import Exporter, Service

T = TypeVar("T")
ALWAYS = ("realtime", "simulated", "shm")
_SECTIONS = ("plugins", "cycle", "source", "series", "exporter", "service")
_MAX_TABLES = 256
_MAX_PACED_BYTES = 128 * 1024
PROGRAM = ""  # the owner of a program's variables, beside the sources' names


@attrs.frozen
class SourcePlan:
    type: str
    source: Source
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]


@attrs.frozen(kw_only=True)
class SeriesSettings:
    name: str
    variables: tuple[str, ...] | None = None
    every: int = 1
    follow: str | None = None
    tolerance: float | dict[str, float] | None = None
    queue: Queue
    storage: Storage

    @property
    def tolerances(self) -> dict[str, float]:
        if isinstance(self.tolerance, float):
            return {"*": self.tolerance}
        return self.tolerance or {}


@attrs.frozen
class Delivery:
    """The keys of `[[exporter]]` that belong to the framework."""

    name: str | None = None
    series: str | None = None
    max_backoff_ns: int = 2 * 10**9
    catch_up_ns: int = 30 * 10**9


@attrs.frozen
class ExporterPlan:
    type: str
    exporter: Exporter
    series: str
    delivery: Delivery
    cursor: str


def prefixed(source: str, variables: tuple[Variable, ...]) -> list[Variable]:
    return [attrs.evolve(variable, name=f"{source}.{variable.name}") for variable in variables]


def variables_to_data(variables: tuple[Variable, ...] | list[Variable]) -> list[dict[str, Any]]:
    return [attrs.asdict(variable) for variable in variables]


def variables_from_data(data: list[dict[str, Any]]) -> tuple[Variable, ...]:
    return tuple(Variable(**fields) for fields in data)


class Plan:
    """Raises SettingError.

    A child process passes the `declared` variables of the main process's plan, and so neither
    reads the sources' files nor imports the program again.
    """

    def __init__(
        self, data: dict[str, Any], folder: Path, declared: Mapping[str, Any] | None = None
    ) -> None:
        self.data, self.folder, self._known = lower_keys(data), folder, declared
        for key in self.data.keys() - set(_SECTIONS):
            raise SettingError(f"unknown key; {suggest(key, _SECTIONS, 'keys')}", key)
        self.plugins = Plugins(ALWAYS, folder)
        with under("plugins"):
            for at, name in enumerate(self.plugins.build(list[str], self.data.get("plugins", []))):
                with under(at):
                    self.plugins.load(name)
        self.cycle: Cycle | None = None
        self.cycle_table: dict[str, Any] = {}
        self.program: str | None = None
        self.own: tuple[Variable, ...] = ()
        self.sources: dict[str, SourcePlan] = {}
        self.recorded: dict[str, SeriesSettings] = {}
        self.queue_tables: dict[str, Any] = {}
        self.services: dict[str, Service] = {}
        self.service_types: dict[str, str] = {}
        self.exporters: dict[str, ExporterPlan] = {}
        self.series: dict[str, SeriesPlan] = {}
        if isinstance(self.data.get("cycle"), list):
            raise SettingError("there is only one; write it with single brackets: [cycle]", "cycle")
        if "cycle" in self.data:
            with under("cycle"):
                self._add_cycle(lower_keys(self.data["cycle"]))
        self._each("source", self._add_source)
        with under("cycle", "program"):
            self.image = Schema([*self._source_variables(), *self.own])
        self._each("series", self._add_series)
        if not self.series:
            raise SettingError("nothing would be recorded; add a [[series]]")
        self._each("service", self._add_service)
        self._each("exporter", self._add_exporter)
        if declared is None:
            self._check()

    @property
    def declared(self) -> dict[str, Any]:
        owners = {name: (plan.inputs, plan.outputs) for name, plan in self.sources.items()}
        owners[PROGRAM] = (), self.own
        return {name: list(map(variables_to_data, pair)) for name, pair in owners.items()}

    @property
    def outline(self) -> Outline:
        sources = {name: plan.source for name, plan in self.sources.items()}
        period_ns = self.cycle.period_ns if self.cycle else None
        return Outline(self.folder, period_ns, dict(self.series), sources, dict(self.services))

    def _each(self, section: str, add: Any) -> None:
        tables = self.data.get(section, [])
        if not isinstance(tables, list):
            raise SettingError(f"write it with double brackets: [[{section}]]", section)
        if len(tables) > _MAX_TABLES:
            raise SettingError(f"there are {len(tables)}; the limit is {_MAX_TABLES}", section)
        for position, table in enumerate(tables):
            with under(section, position):
                add(lower_keys(table))

    def _name(self, name: object, taken: Mapping[str, object]) -> str:
        with under("name"):
            folder_name(name := expect(name, str))
            if name in taken:
                raise InputError(f'"{name}" is used twice; give each its own name')
        return name

    def _add_cycle(self, table: dict[str, Any]) -> None:
        program = table.pop("program", None)
        self.cycle_table = {"type": "realtime"} | table
        self.cycle = self.plugins.build(Cycle, self.cycle_table)
        if program is None:
            return
        with under("program"):
            self.program = expect(program, str)
            if self._known is not None:
                self.own = variables_from_data(self._known[PROGRAM][1])
                return
            function = load_program(self.program, self.folder)
            self.own = declared_by(function)
            for variable in self.own:
                check_fallback(variable)

    def _add_source(self, table: dict[str, Any]) -> None:
        name = self._name(table.pop("name", table.get("type", "source")), self.sources)
        fallbacks = _dotted(table.pop("fallback", {}))
        source = self.plugins.build(Source, table)
        if self._known is not None:
            inputs, outputs = map(variables_from_data, self._known[name])
        else:
            inputs, outputs = tuple(source.inputs()), tuple(source.outputs())
            Schema(inputs + outputs)
            with under("fallback"):
                inputs = _with_fallbacks(inputs, expect(fallbacks, dict))
        if source.paced and self.cycle is None:
            raise InputError("it gives a row to each cycle; add a [cycle], or use `taktlog import`")
        if source.paced and (size := Layout(inputs).size) > _MAX_PACED_BYTES:
            raise InputError(f"a row takes {size} bytes; the limit is {_MAX_PACED_BYTES}")
        self.sources[name] = SourcePlan(table["type"], source, inputs, outputs)

    def _source_variables(self) -> Iterator[Variable]:
        for name, plan in self.sources.items():
            yield from prefixed(name, plan.inputs + plan.outputs)

    def _add_series(self, table: dict[str, Any]) -> None:
        if isinstance(queue := table.setdefault("queue", {}), dict):
            with under("queue"):
                table["queue"] = {"type": "shm"} | lower_keys(queue)
        if "tolerance" in table:
            table["tolerance"] = _dotted(table["tolerance"])
        settings = self.plugins.build(SeriesSettings, table)
        name, follow = self._name(settings.name, self.series), settings.follow
        if not 1 <= settings.every <= 10**9:
            raise SettingError("must be 1 or more", "every")
        if follow is None and self.cycle is None:
            raise InputError('it has no clock; add a [cycle], or `follow = "<source>"`')
        offered = self.image
        if follow is not None:
            if follow not in self.sources:
                known = suggest(follow, self.sources, "sources")
                raise SettingError(f'no source "{follow}"; {known}', "follow")
            if settings.every != 1:
                raise SettingError("a series that follows takes every update; remove it", "every")
            offered = Schema(prefixed(follow, self.sources[follow].inputs))
            if self.sources[follow].source.paced:  # its updates are the cycles
                follow = None
        variables = [offered[n] for n in self._select(settings, offered, follow is not None)]
        period_ns = self.cycle.period_ns if self.cycle and follow is None else None
        schema = Schema(variables, period_ns, settings.every)
        if variables:
            with under("tolerance"):
                schema = schema.with_tolerances(settings.tolerances)
        self.recorded[name], self.queue_tables[name] = settings, table["queue"]
        self.series[name] = SeriesPlan(schema, settings.storage, follow)

    def _select(self, settings: SeriesSettings, offered: Schema, growing: bool) -> list[str]:
        patterns, names = settings.variables, dict.fromkeys(offered.names)
        if growing and not names:
            return []  # the source declares them as it runs
        if patterns == () or not names:
            raise SettingError(
                "there is nothing to record; name variables of a source", "variables"
            )
        for position, pattern in enumerate(patterns or ()):
            if not matching(pattern, names):
                known = suggest(pattern, names, "variables")
                if "." in pattern and not any(pattern.startswith(f"{s}.") for s in self.sources):
                    known = suggest(pattern.partition(".")[0], self.sources, "sources")
                raise SettingError(
                    f'no variable matches "{pattern}"; {known}', "variables", position
                )
        return offered.match(patterns or ["*"])

    def _add_service(self, table: dict[str, Any]) -> None:
        name = self._name(table.pop("name", table.get("type", "service")), self.services)
        service = self.plugins.build(Service, table)
        for output, plan in service.outputs(name, self.outline).items():
            self.series[self._name(output, self.series)] = plan
        self.services[name], self.service_types[name] = service, table["type"]

    def _add_exporter(self, table: dict[str, Any]) -> None:
        ours = FRAMEWORK_KEYS["exporter"]
        delivery = self.plugins.build(Delivery, {k: table.pop(k) for k in ours if k in table})
        exporter = self.plugins.build(Exporter, table)
        series = delivery.series
        if series is None and len(self.recorded) > 1:
            raise InputError(f'missing key "series"; {suggest("", self.series, "series")}')
        series = series or next(iter(self.recorded))
        self.outline.find_series(series)
        name = delivery.name
        if name is None:
            name = stem = f"{table['type']}:{series}"
            for number in range(2, _MAX_TABLES + 2):
                name = f"{stem}:{number}" if name in self.exporters else name
        name = self._name(name, self.exporters)
        # Cursors of unnamed exporters go by destination, so that reordering them mixes none up.
        cursor, destination = name, table.get("path", table.get("address"))
        if destination is not None:
            others = [other for other in self.exporters.values() if other.series == series]
            if exporter in [other.exporter for other in others]:
                raise InputError("an earlier exporter has the same settings; remove one")
            by_destination = f"{table['type']}:{zlib.crc32(str(destination).encode()):08x}"
            if delivery.name is None and by_destination not in [other.cursor for other in others]:
                cursor = by_destination
        self.exporters[name] = ExporterPlan(table["type"], exporter, series, delivery, cursor)

    def _check(self) -> None:
        outline = self.outline
        if self.cycle:
            with under("cycle"):
                self.cycle.check(outline)
        for position, plan in enumerate(self.sources.values()):
            with under("source", position):
                plan.source.check(outline)
        for position, settings in enumerate(self.recorded.values()):
            with under("series", position, "queue"):
                settings.queue.check(outline)
            with under("series", position, "storage"):
                Storage.check(settings.storage, outline)  # whether or not its own calls this
                settings.storage.check(outline)
        for position, service in enumerate(self.services.values()):
            with under("service", position):
                service.check(outline)
        for position, export in enumerate(self.exporters.values()):
            with under("exporter", position):
                export.exporter.check(outline)
                export.exporter.check_series(outline, export.series)


def _dotted(table: Any, prefix: str = "") -> Any:
    """TOML reads `mill.x = 1` as a table within a table; here it is a variable's name."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = prefix + key
        flat |= _dotted(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat


def _with_fallbacks(
    inputs: tuple[Variable, ...], fallbacks: dict[str, Any]
) -> tuple[Variable, ...]:
    schema, changed = Schema(inputs), {variable.name: variable for variable in inputs}
    for pattern, value in fallbacks.items():
        with under(pattern):
            for name in schema.match([pattern]):
                changed[name] = attrs.evolve(schema[name], fallback=value)
    for variable in changed.values():
        check_fallback(variable)
    return tuple(changed.values())
