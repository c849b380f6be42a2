"""A file with its columns as they are."""

from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np

from taktlog._batch import Batch
from taktlog._errors import TaktlogError
from taktlog._schema import Schema, Variable
from taktlog._tables.headings import distinct
from taktlog._tables.numbers import Misfit
from taktlog._tables.options import Options
from taktlog._tables.reader import Reader


class Checked:
    """Reads the file through once, so that its types, its lengths and its faults are known."""

    def __init__(self, path: Path, options: Options) -> None:
        self._changed = TaktlogError(f"{path}: it changed while it was read; start again")
        for thorough in (False, True):
            try:
                self._check(Reader(path, options, thorough=thorough))
            except Misfit:
                continue
            return
        raise self._changed

    def _check(self, reader: Reader) -> None:
        self.findings, self._records = reader.findings, reader.records(as_they_are=True)
        variables = list(self._records.schema.variables)
        lengths = {variable.name: 1 for variable in variables if variable.base == "STRING"}
        self.count = 0
        for batch in self._records.batches():
            self.count += len(batch)
            for name, length in lengths.items():
                lengths[name] = max(length, *(len(t.encode()) for t in set(batch.values[name])))
        if not self.count:
            raise self.findings.refusal("it holds no rows of data; check the file")
        variables = [
            attrs.evolve(v, type=f"STRING[{lengths[v.name]}]") if v.name in lengths else v
            for v in variables
        ]
        if self._records.timed:
            variables.insert(
                0, Variable(distinct([*self._records.schema.names, "time"])[-1], unit="s")
            )
        self.schema = Schema(variables)

    def batches(self) -> Iterator[Batch]:
        first = 0
        try:
            for batch in self._records.batches():
                values, index = dict(batch.values), first + np.arange(len(batch))
                if self._records.timed:
                    values[self.schema.names[0]] = batch.time_ns / 1e9
                yield Batch(self.schema, index, np.zeros_like(index), index, values, batch.absent)
                first += len(batch)
        except Misfit:
            raise self._changed from None
