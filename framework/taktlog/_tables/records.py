"""A file's rows as batches. The plain case: a record for each row."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from taktlog._batch import Array, Batch
from taktlog._schema import Schema
from taktlog._tables.clocks import Clock
from taktlog._tables.columns import Column
from taktlog._tables.grid import Chunk, Values
from taktlog._tables.sheet import Sheet
from taktlog._units import counted


class Records:
    """`time_ns` means something only if `timed`, and `index` and `cycle` only if `keyed`."""

    schema: Schema
    timed = absolute = keyed = False

    def batches(self) -> Iterator[Batch]:
        """Raises Misfit if the sheet has not been surveyed, and its sample was misleading."""
        raise NotImplementedError


def to_batch(schema: Schema, time_ns: Array, columns: Mapping[str, Values]) -> Batch:
    index = np.arange(len(time_ns))
    values = {name: column.values for name, column in columns.items()}
    absent = {name: c.absent for name, c in columns.items() if c.absent is not None}
    return Batch(schema, index, time_ns, index, values, absent)


def convert(sheet: Sheet, columns: Sequence[Column], chunk: Chunk) -> dict[str, Values]:
    return {c.name: c.convert(chunk.columns[sheet.position(c)], chunk.line_of) for c in columns}


class Untimed:
    """Deals with rows that lack their time: they must be empty, unless bad rows are skipped."""

    def __init__(self, sheet: Sheet) -> None:
        self._findings, self._skipped = sheet.findings, 0

    def check(self, clock: Clock, untimed: Array, others: Sequence[Values], chunk: Chunk) -> None:
        filled = [np.ones_like(untimed) if c.absent is None else ~c.absent for c in others]
        rows = np.flatnonzero(untimed & np.any(filled, axis=0))
        if len(rows) and not self._findings.options.skip_bad:
            raise self._findings.refusal(
                f"values without a time in {clock.name}; fill it in, or leave such rows out with "
                "--skip-bad",
                chunk.line_of(int(rows[0])),
            )
        if len(rows):
            self._skipped += len(rows)
            self._findings.warnings["untimed"] = (
                f"skipped {counted(self._skipped, 'row')} without a time"
            )


class Rows(Records):
    """Each column is a variable, but for the clock's."""

    def __init__(self, sheet: Sheet, clock: Clock | None) -> None:
        self._sheet, self._clock = sheet, clock
        self._columns = [c for c in sheet.columns if not (clock and c in clock.columns)]
        self.schema = Schema(column.variable for column in self._columns)
        self.timed, self.absolute = bool(clock), bool(clock and clock.absolute)

    def batches(self) -> Iterator[Batch]:
        sheet, clock, untimed = self._sheet, self._clock, Untimed(self._sheet)
        read_times = clock and clock.start()
        for chunk in sheet.chunks(clock.as_text if clock else ()):
            times = (
                read_times(chunk) if read_times else Values(np.zeros(len(chunk), np.int64), None)
            )
            columns = convert(sheet, self._columns, chunk)
            batch = to_batch(self.schema, times.values, columns)
            if clock and times.absent is not None:
                untimed.check(clock, times.absent, list(columns.values()), chunk)
                batch = batch.take(~times.absent)
            if len(batch):
                yield batch
        sheet.report(self._columns)
