"""Tables with a column of times for each channel, or for each group of channels."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from taktlog._batch import Batch
from taktlog._schema import Schema
from taktlog._tables.clocks import Clock
from taktlog._tables.merging import merger
from taktlog._tables.records import Records, Untimed, convert
from taktlog._tables.sheet import Sheet


class Channels(Records):
    """A record for each time that any channel has. The channels without a sample are absent."""

    timed = True

    def __init__(self, sheet: Sheet, clocks: Sequence[Clock]) -> None:
        self._sheet = sheet
        timing = {column for clock in clocks for column in clock.columns}
        self._columns = [column for column in sheet.columns if column not in timing]
        self.schema = Schema(column.variable for column in self._columns)
        limits = [0, *(sheet.position(clock.columns[0]) for clock in clocks[1:]), np.inf]
        self._groups = {
            clock: [column for column in self._columns if start <= sheet.position(column) < end]
            for clock, (start, end) in zip(clocks, itertools.pairwise(limits), strict=True)
        }
        kinds = {clock.absolute for clock in clocks if not clock.columns[0].empty}
        if len(kinds) > 1:
            raise sheet.findings.refusal(
                "some columns of times are dates, and others are not; choose one with --time"
            )
        self.absolute = True in kinds
        sheet.findings.detected["time"] = f"{len(clocks)} columns of times{clocks[0].remark}"

    def batches(self) -> Iterator[Batch]:
        sheet, untimed = self._sheet, Untimed(self._sheet)
        readers = {clock: clock.start() for clock in self._groups}
        with merger(self.schema) as merged:
            for chunk in sheet.chunks([column for clock in readers for column in clock.as_text]):
                for clock, group in self._groups.items():
                    time_ns, absent = readers[clock](chunk)
                    columns, rows = convert(sheet, group, chunk), np.arange(len(chunk))
                    if absent is not None:
                        untimed.check(clock, absent, list(columns.values()), chunk)
                        rows = rows[~absent]
                    for name, column in columns.items():
                        merged.add(name, time_ns, column, rows)
            yield from merged.batches()
        sheet.report(self._columns)
