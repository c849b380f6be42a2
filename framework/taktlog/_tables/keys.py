"""Giving imported records their place in a series: index, time, cycle, and types that fit it."""

import attrs
import numpy as np

from taktlog._batch import Array, Batch, blank, unite
from taktlog._schema import Schema, Variable
from taktlog._store.series import Series
from taktlog._tables import title
from taktlog._tables.options import quote
from taktlog._tables.reader import Reader
from taktlog._tables.records import Records
from taktlog._units import counted, format_duration, format_time

_DEFAULT_PERIOD_NS = 10**9


@attrs.define
class End:
    """Where a series stands. `step_ns` is the time between its last records."""

    next_index: int = 0
    time_ns: int | None = None
    step_ns: int | None = None
    schema: Schema = attrs.field(factory=lambda: Schema(()))

    @classmethod
    def of(cls, series: Series | None, next_index: int) -> "End":
        end = cls(next_index)
        if series is not None:
            end.schema = series.schema()
            for batch in series.batches([], first_index=max(next_index - 2, 0)):
                end.move_past(batch)
            end.next_index = next_index
            end.time_ns = series.info()["end_ns"] if end.time_ns is None else end.time_ns
        return end

    def move_past(self, batch: Batch) -> None:
        times = [t for t in (self.time_ns, *batch.time_ns[-2:].tolist()) if t is not None]
        self.next_index, self.time_ns = batch.end_index, times[-1]
        if batch.schema.period_ns:
            self.step_ns = batch.schema.period_ns * batch.schema.every
        elif len(times) > 1 and times[-1] > times[-2]:
            self.step_ns = times[-1] - times[-2]


class Placer:
    """Places the batches of one file after `end`, and moves `end` along."""

    def __init__(
        self,
        reader: Reader,
        records: Records,
        end: End,
        period_ns: int | None,
        start_ns: int | None,
    ) -> None:
        self._findings, self._title = reader.findings, reader.grid.title
        self._records, self._end = records, end
        self._period_ns, self._start_ns = period_ns, start_ns
        self._schema = records.schema
        self.count = self._origin_ns = self._shift = self._steps_back = 0

    def place(self, batch: Batch) -> Batch:
        if not self.count:
            self._begin(batch)
        records, end = self._records, self._end
        index = cycle = end.next_index + np.arange(len(batch))
        if records.keyed:
            index, cycle = batch.index + self._shift, batch.cycle
            self._require_rising(index)
            if np.array_equal(batch.index, batch.cycle):
                cycle = index
        time_ns = self._times(batch)
        earlier = time_ns[0] if end.time_ns is None or not self.count else end.time_ns
        self._steps_back += int(np.count_nonzero(np.diff(time_ns, prepend=earlier) < 0))
        batch = attrs.evolve(batch, schema=self._schema, index=index, time_ns=time_ns, cycle=cycle)
        batch = self._adopt_types(batch)
        end.move_past(batch)
        end.schema = unite([end.schema, batch.schema])
        self.count += len(batch)
        return batch

    def _begin(self, batch: Batch) -> None:
        records, end, warnings = self._records, self._end, self._findings.warnings
        if records.keyed and batch.first_index < end.next_index:
            self._shift = end.next_index - batch.first_index
            warnings["index"] = (
                f"the series is past index {batch.first_index:,}; these records go on from "
                f"{end.next_index:,}"
            )
        steps = np.diff(batch.time_ns[:1000])
        if self._period_ns is None and not records.timed:
            self._period_ns = (
                title.stated_period_ns(self._title) or end.step_ns or _DEFAULT_PERIOD_NS
            )
            warnings["period"] = (
                f"found no column of times (--time); the rows are taken to be "
                f"{format_duration(self._period_ns)} apart (--period)"
            )
        period_ns = self._period_ns or self._schema.period_ns
        if not period_ns and len(steps) and steps.min() == steps.max() > 0:
            period_ns = int(steps[0]) // self._schema.every or None
        self._schema = Schema(self._schema.variables, period_ns, self._schema.every)
        if not records.absolute:
            step_ns = period_ns or (int(steps[steps > 0].min()) if (steps > 0).any() else None)
            self._origin_ns = self._origin(int(batch.time_ns[0]), step_ns)
        elif self._start_ns is not None:
            warnings["origin"] = "its times are dates, so --start does not apply"

    def _origin(self, first_ns: int, step_ns: int | None) -> int:
        if self._start_ns is not None:
            return self._start_ns
        origin_ns, what = 0, "the epoch"
        if self._end.time_ns is not None:
            # One step on, and later still for times before a trigger, so that none repeats.
            step_ns = step_ns or self._end.step_ns or 1
            origin_ns, what = self._end.time_ns + step_ns - min(first_ns, 0), "the series' end"
        stated_ns = title.stated_start_ns(self._title)
        option = (
            f"its title block suggests --start {format_time(stated_ns)}" if stated_ns else "--start"
        )
        self._findings.warnings["origin"] = f"its times count from {what} ({option})"
        return origin_ns

    def _times(self, batch: Batch) -> Array:
        period_ns = self._period_ns or 0
        if self._records.timed:
            extremes = int(batch.time_ns.min()), int(batch.time_ns.max())
        else:
            extremes = 0, (self.count + len(batch)) * period_ns
        if any(abs(self._origin_ns + time_ns) >= 2**63 or time_ns >= 2**63 for time_ns in extremes):
            raise self._findings.refusal(
                "its times go beyond the year 2261; check --start, --period and --time-unit"
            )
        if self._records.timed:
            return batch.time_ns + self._origin_ns
        return self._origin_ns + (self.count + np.arange(len(batch))) * period_ns

    def _require_rising(self, index: Array) -> None:
        wrong = np.diff(index, prepend=self._end.next_index - 1) <= 0
        if wrong.any():
            raise self._findings.refusal(
                f"index does not rise at record {self.count + int(wrong.argmax()) + 1:,}; sort "
                "the file by it, or number the records anew with --time time_ns"
            )

    def _adopt_types(self, batch: Batch) -> Batch:
        """A series reads as text a variable whose types have no number in common. Avoid that."""
        known, values, variables = self._end.schema, dict(batch.values), []
        for variable in batch.schema.variables:
            name = variable.name
            if name in known and known[name].type != variable.type:
                absent = batch.absent.get(name)
                if absent is not None and absent.all():
                    variable, values[name] = known[name], blank(known[name], len(batch))
                elif _clash(known[name], variable):
                    variable, values[name] = self._recast(variable, values[name], absent)
            variables.append(variable)
        schema = Schema(variables, batch.schema.period_ns, batch.schema.every)
        return attrs.evolve(batch, schema=schema, values=values)

    def _recast(self, new: Variable, values: Array, absent: Array | None) -> tuple[Variable, Array]:
        old = self._end.schema[new.name]
        if old.count == new.count and "STRING" not in (old.base, new.base):
            present = slice(None) if absent is None else ~absent
            recast = blank(old, len(values))
            with np.errstate(invalid="ignore", over="ignore"):
                recast[present] = values[present]
            if recast[present].tolist() == values[present].tolist():
                return attrs.evolve(new, type=old.type), recast
        self._findings.warnings[f"clash {new.name}"] = (
            f"{quote(new.name)} is a {new.type} here and a {old.type} in the series, so that "
            "reading both together gives text (--type)"
        )
        return new, values

    def report(self) -> None:
        if self._steps_back and not self._records.keyed:
            self._findings.warnings["order of rows"] = (
                f"the time steps back {counted(self._steps_back, 'time')}; rows keep their order"
            )


def _clash(old: Variable, new: Variable) -> bool:
    united = unite([Schema([old]), Schema([new])]).variables[0]
    return united.base == "STRING" and not old.base == new.base == "STRING"
