"""From a file to its records: which kind of table it is."""

from collections.abc import Callable
from pathlib import Path

from taktlog._errors import suggest
from taktlog._tables import exports, timing
from taktlog._tables.channels import Channels
from taktlog._tables.clocks import parse_unit
from taktlog._tables.options import Findings, Options, quote
from taktlog._tables.records import Records, Rows
from taktlog._tables.sheet import Sheet, open_grid
from taktlog._tables.tags import TagLog, find_log
from taktlog._tables.zones import parse_zone


class Reader:
    """Reads a file on what its first rows suggest or, if `thorough`, on a survey of them all.

    `period_ns` helps to guess the unit of a time.
    """

    def __init__(
        self,
        path: Path,
        options: Options,
        *,
        thorough: bool,
        period_ns: int | None = None,
        on_progress: Callable[[int], None] = lambda position: None,
    ) -> None:
        if options.zone:
            parse_zone(options.zone)
        if options.time_unit:
            parse_unit(options.time_unit)
        self.findings = Findings(path, options)
        self.grid = open_grid(self.findings)
        self._thorough, self._period_ns, self._on_progress = thorough, period_ns, on_progress

    def records(self, as_they_are: bool = False) -> Records:
        """With `as_they_are`, times and keys stay variables where rows need no merging."""
        options = self.findings.options
        with_keys = not (as_they_are or options.time or options.tag)
        if with_keys and (schema := self.grid.own_schema()):
            return exports.TypedExport(self.grid, schema, self._on_progress)
        sheet = Sheet(self.grid, self.findings, self._on_progress)
        if self._thorough:
            sheet.survey()
        sheet.settle()
        records: Records
        if exports.is_export(sheet) and not (options.time or options.tag):
            records = exports.Export(sheet) if with_keys else Rows(sheet, None)
        else:
            records = self._arrange(sheet, as_they_are)
        known = {*records.schema.names, *(column.name for column in sheet.columns)}
        for name in options.type.keys() - known - {"*"}:
            others = suggest(name, sorted(known), "columns")
            raise self.findings.refusal(f"--type: no column {quote(name)}; {others}")
        return records

    def _arrange(self, sheet: Sheet, as_they_are: bool) -> Records:
        times = timing.choose(sheet)
        if len(times) > 1:
            return Channels(sheet, [time.clock(sheet, self._period_ns) for time in times])
        time = times[0] if times else None
        if (log := find_log(sheet, time)) and time:
            return TagLog(sheet, time.clock(sheet, self._period_ns), *log)
        return Rows(sheet, time.clock(sheet, self._period_ns) if time and not as_they_are else None)
