"""Logs with one tag and value in each row, as historians and operator panels write them."""

import re
from collections.abc import Iterator

import attrs
import numpy as np
import pyarrow as pa

from taktlog._batch import Array, Batch
from taktlog._schema import MAX_COLUMNS, Schema
from taktlog._tables.clocks import Clock
from taktlog._tables.columns import Column, LineOf
from taktlog._tables.grid import Chunk, Values
from taktlog._tables.headings import Heading, check_limits, distinct, tidy_name
from taktlog._tables.merging import merger
from taktlog._tables.options import NONE, quote
from taktlog._tables.records import Records, Untimed, convert
from taktlog._tables.sheet import Sheet, settle
from taktlog._tables.timing import Candidate
from taktlog._units import counted

_TAG = re.compile(
    r"(tag|var(iable)?|signal|channel|item|(data)?point|sensor|metric|param(eter)?|node|symbol"
    r"|variablen?)(name|id|path|index)?|name|displayname|key|topic|field|kanal|タグ名?"
)
_VALUE = re.compile(r"(var|tag|item|data|actual)?val(ue|ore?|eur)?|(mess)?wert|reading|値")
_UNIT = re.compile(r"(eng(ineering)?)?units?|uom|einheit")


def _plain(column: Column) -> str:
    return re.sub(r"[\W_]", "", column.name.lower())


def find_log(sheet: Sheet, time: Candidate | None) -> tuple[Column, Column] | None:
    """The columns of the tags and the values, if the sheet is such a log."""
    options = sheet.findings.options
    if options.tag == NONE or not (time or options.tag or options.value):
        return None
    others = [c for c in sheet.columns if not (time and c in (*time.columns, time.fraction))]
    named = [c for c in others if _TAG.fullmatch(_plain(c)) and not c.empty]
    tag = next((c for c in named if c.type == "STRING"), None)
    tag = tag or next((c for c in named if _plain(c).startswith("tag")), None)
    tag = sheet.find(options.tag, "--tag") if options.tag else tag
    value = next((c for c in others if _VALUE.fullmatch(_plain(c))), None)
    value = sheet.find(options.value, "--value") if options.value else value
    if not (tag and value) and len(others) == 2 and time:
        tag = tag or next((c for c in others if c.type == "STRING" and c is not value), None)
        value = value or next(c for c in others if c is not tag)
        if not (options.tag or options.value or (tag and _share_times(sheet, time, tag))):
            return None
    if tag and time and not (options.tag or options.value) and _names_each_row(sheet, time, tag):
        return None
    if tag and value and time and tag is not value:
        return tag, value
    if options.tag or options.value:
        raise sheet.findings.refusal("a log needs three columns; give --time, --tag and --value")
    return None


def _names_each_row(sheet: Sheet, time: Candidate, tag: Column) -> bool:
    """Whether "name" is that of a part or an event: neither it nor the time ever repeats."""
    names, times = sheet.texts(tag), sheet.texts(time.columns[-1])
    return _plain(tag) == "name" and 20 < len(names) == len(set(names)) == len(set(times))


def _share_times(sheet: Sheet, time: Candidate, tag: Column) -> bool:
    """Whether the same few texts occur at each time, which a column of states would not do."""
    pairs = list(zip(sheet.texts(time.columns[-1]), sheet.texts(tag), strict=False))
    times, tags = {moment for moment, _ in pairs}, {text for _, text in pairs}
    return len(set(pairs)) == len(pairs) >= 1.5 * max(len(times), len(tags))


class TagLog(Records):
    """Each tag is a variable. Another column that varies gives `<tag>.<column>`."""

    timed = True

    def __init__(self, sheet: Sheet, clock: Clock, tag: Column, value: Column) -> None:
        self._sheet, self._clock, self._tag, self._value = sheet, clock, tag, value
        self.absolute, findings = clock.absolute, sheet.findings
        others = [c for c in sheet.columns if c not in (*clock.columns, tag, value)]
        self._tags: dict[str, Column] = {}
        seen: dict[Column, set[object]] = {column: set() for column in others}
        units = [c for c in others if _UNIT.fullmatch(_plain(c)) and c.type == "STRING"][:1]
        pairs: set[tuple[str, str]] = set()
        for chunk in sheet.chunks(sheet.columns):
            columns = convert(sheet, others, chunk)
            for column in others:
                if len(seen[column]) < 2:
                    seen[column].update(chunk.columns[sheet.position(column)].unique().to_pylist())
            for name, rows, cells, line_of in self._by_tag(chunk):
                self._column_of(name).observe(cells, line_of)
                pairs.update((name, unit) for c in units for unit in columns[c.name].values[rows])
        settle(self._tags.values(), True, findings)
        unit_of = dict(pairs) if len(pairs) == len(self._tags) else {}
        variables = [
            attrs.evolve(column.variable, unit=unit_of.get(name, ""))
            for name, column in self._tags.items()
        ]
        others = [column for column in others if not (unit_of and column in units)]
        self._extras = [column for column in others if len(seen[column]) > 1]
        extras = [(tag_name, column) for tag_name in self._tags for column in self._extras]
        names = distinct([*self._tags, *(f"{name}.{column.name}" for name, column in extras)])
        check_limits(list(map(Heading, names)), findings)
        self._extra_names = dict(zip(extras, names[len(self._tags) :], strict=True))
        variables += [attrs.evolve(c.variable, name=n) for (_, c), n in self._extra_names.items()]
        self.schema = Schema(variables)
        findings.detected["log"] = (
            f"a log of {counted(len(self._tags), 'tag')} in {quote(tag.name)} with values in "
            f"{quote(value.name)} (--tag)"
        )
        for column in others:
            if column not in self._extras and not column.empty:
                findings.warnings[f"constant {column.name}"] = (
                    f"left out {quote(column.name)}, which is always {quote(str(*seen[column]))}"
                )

    def _column_of(self, name: str) -> Column:
        if name not in self._tags:
            sheet, heading = self._sheet, Heading(name)
            if len(self._tags) == MAX_COLUMNS:
                raise sheet.findings.refusal(f"more than {MAX_COLUMNS:,} tags; check --tag")
            check_limits([heading], sheet.findings)
            self._tags[name] = Column(name, heading, sheet.grid, sheet.findings)
        return self._tags[name]

    def _by_tag(self, chunk: Chunk) -> Iterator[tuple[str, Array, pa.Array, LineOf]]:
        """Each tag with its rows, their values as text, and their lines."""
        position = self._sheet.position
        tags = (
            chunk.columns[position(self._tag)].cast(pa.string()).fill_null("").dictionary_encode()
        )
        names = [tidy_name(text) for text in tags.dictionary.to_pylist()]
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        which = np.array([numbers[name] for name in names])[tags.indices.to_numpy()]
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        values = chunk.columns[position(self._value)].cast(pa.string())
        for name, rows in zip(numbers, groups, strict=True):
            cells = values.take(rows)
            if name:
                yield name, rows, cells, _lines(chunk, rows)
            elif cells.null_count < len(cells):
                line = chunk.line_of(int(rows[cells.is_valid().to_pylist().index(True)]))
                raise self._sheet.findings.refusal("a value without a tag; mend the line", line)

    def batches(self) -> Iterator[Batch]:
        sheet, clock, untimed = self._sheet, self._clock, Untimed(self._sheet)
        read_times = clock.start()
        for column in self._tags.values():
            column.missing.clear()
        with merger(self.schema) as merged:
            for chunk in sheet.chunks([self._tag, self._value, *clock.as_text]):
                time_ns, absent = read_times(chunk)
                extras = convert(sheet, self._extras, chunk)
                if absent is not None:
                    blank = chunk.columns[sheet.position(self._value)].is_null()
                    untimed.check(clock, absent, [Values(absent, np.asarray(blank))], chunk)
                for name, rows, cells, line_of in self._by_tag(chunk):
                    kept = np.arange(len(rows)) if absent is None else np.flatnonzero(~absent[rows])
                    merged.add(name, time_ns[rows], self._tags[name].convert(cells, line_of), kept)
                    for column in self._extras:
                        title = self._extra_names[name, column]
                        merged.add(title, time_ns, extras[column.name], rows[kept])
            yield from merged.batches()
        sheet.report([*self._tags.values(), *self._extras])


def _lines(chunk: Chunk, rows: Array) -> LineOf:
    return lambda row: chunk.line_of(int(rows[row]))
