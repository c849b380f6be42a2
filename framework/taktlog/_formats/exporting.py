"""The work of `taktlog export`."""

import contextlib
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from taktlog._batch import KEYS, Batch
from taktlog._errors import InputError, TaktlogError
from taktlog._formats.compression import CODECS
from taktlog._formats.format import Format
from taktlog._formats.lookup import find
from taktlog._schema import Schema
from taktlog._store.segment import Damage
from taktlog._store.series import Query, Series
from taktlog._units import format_time
from taktlog.terminal import printable, progress


def format_for(output: Path, raw: bool, decimal_comma: bool) -> Format:
    suffixes = output.suffixes[-2 if output.suffix[1:].lower() in CODECS else -1 :]
    extension = "".join(suffixes).lower()
    if not extension:
        raise InputError(f"{output}: the extension picks the format; add .csv, .jsonl or .parquet")
    if decimal_comma and not extension.startswith(".csv"):
        raise InputError(f"{output}: --decimal-comma is for .csv files")
    try:
        return find(extension, None, raw=raw, **({"decimal_comma": True} if decimal_comma else {}))
    except InputError as error:
        raise InputError(f"{output}: {error}") from None


@contextlib.contextmanager
def _replacing(output: Path) -> Iterator[BinaryIO]:
    """The file takes its name only when it is whole. A pipe or a device is written directly."""
    if output.is_dir():
        raise InputError(f"{output} is a folder; name a file")
    target = output.resolve()
    direct = output.exists() and not output.is_file()
    draft = output if direct else target.with_name(f".taktlog-{os.getpid()}.part")
    with contextlib.ExitStack() as stack:
        if not direct:
            previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, previous)
        try:
            file = draft.open("wb")
        except OSError as error:
            problem = f"{output}: cannot write it ({error.strerror}); check the folder"
            raise InputError(problem) from None
        if not direct:
            stack.callback(draft.unlink, missing_ok=True)
        try:
            with file:
                yield file
            if not direct:
                draft.replace(target)
        except OSError as error:
            raise TaktlogError(f"{output}: the export failed ({error.strerror})") from None


class _Tally:
    """What the exported records lack, to be said at the end."""

    def __init__(self) -> None:
        self.records = 0
        self.restored: set[str] = set()
        self.damage: dict[Damage, None] = {}
        self._gaps: list[tuple[int, int]] = []
        self._dropped = 0
        self._end_index: int | None = None

    def watch(self, batches: Iterable[Batch], advance: Callable[[float], None]) -> Iterator[Batch]:
        for batch in batches:
            yield batch
            advance(len(batch))
            self.records += len(batch)
            self.restored |= batch.restored
            if self._end_index is not None:
                self._add_gap(self._end_index, batch.first_index)
            for row in (batch.index[1:] - batch.index[:-1] > 1).nonzero()[0]:
                self._add_gap(int(batch.index[row]) + 1, int(batch.index[row + 1]))
            self._end_index = batch.end_index

    def _add_gap(self, first: int, end: int) -> None:
        damaged = sum(
            max(0, min(end, d.end_index) - max(first, d.first_index)) for d in self.damage
        )
        if end - first > damaged:
            self._dropped += end - first - damaged
            if len(self._gaps) <= 5:
                self._gaps.append((first, end))

    def notes(self, dropped_in_series: int, is_range: bool) -> Iterator[str]:
        for damage in self.damage:
            yield f"warning: damaged: {damage}"
        # A range has gaps of its own where the clock stepped, and no gap shows a drop at the end.
        if dropped := min(self._dropped, dropped_in_series) if is_range else dropped_in_series:
            spans = [f"{first} to {end - 1}" for first, end in self._gaps[:5]]
            where = ", ".join(spans) + (" and later" if len(self._gaps) > 5 else "")
            yield f"warning: {dropped:,} records were dropped" + (where and f": index {where}")
        if self.restored:
            names = ", ".join(sorted(self.restored))
            yield f"restored by SDT-LSM, to within their tolerance: {names}"


def _select(series: Series, patterns: list[str], query: Query) -> Schema:
    """The variables that the range has had; those asked for by name even if it has not."""
    schema = series.schema(**query)
    if not schema.variables or not all(p in schema for p in patterns):
        schema = series.schema()
    # "a,b" is two names, unless it is one.
    words = [w for p in patterns for w in ([p] if p in schema or "[" in p else p.split(","))]
    wanted = [word for word in words if word in schema or word not in KEYS]  # keys always come
    return schema.select(schema.match(wanted) if wanted else []) if patterns else schema


def export(
    series: Series,
    output: Path,
    format: Format,
    patterns: list[str],
    start_ns: int | None,
    end_ns: int | None,
) -> None:
    # The end is fixed first, so that a live series cannot bring variables that the header lacks.
    query = Query(start_ns=start_ns, end_ns=end_ns, end_index=series.marks().durable)
    schema, tally = _select(series, patterns, query), _Tally()
    query["on_damage"] = tally.damage.setdefault
    info = series.info()
    is_range = start_ns is not None or end_ns is not None
    total = int(series.summary([], **query).records.sum()) if is_range else info["records"]
    batches = series.batches(schema.names, **query)
    with _replacing(output) as file, progress(f"exporting {series.name}", total) as advance:
        file.writelines(format.stream(schema, tally.watch(batches, advance)))
    notes = list(tally.notes(info["dropped_records"], is_range))
    if not tally.records and info["records"]:
        span = f"{format_time(info['start_ns'])} to {format_time(info['end_ns'])}"
        notes.append(f"warning: nothing was exported; the series goes from {span}")
    for line in (*notes, f"{output}: {tally.records:,} records"):
        print(printable(line), file=sys.stderr)
