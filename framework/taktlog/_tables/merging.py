"""Samples of single variables, in any order, sorted into records through a temporary file."""

import contextlib
import itertools
import os
import tempfile
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from taktlog._batch import Array, Batch, blank
from taktlog._schema import Schema
from taktlog._store.encoder import block_records
from taktlog._tables.grid import Values
from taktlog._tables.records import to_batch

_SAMPLE = np.dtype([("time_ns", "<i8"), ("bits", "<u8"), ("variable", "<u2"), ("absent", "?")])
RUN_SAMPLES = 2**19
_FENCE_SAMPLES = 256


class _Run(NamedTuple):
    """Samples in the file, sorted by time. `fences` has the time of every 256th."""

    start: int
    length: int
    fences: Array


class Merger:
    """Samples of one time share a record. A variable that repeats at a time begins another."""

    def __init__(self, schema: Schema, file: IO[bytes]) -> None:
        self._schema, self._file = schema, file
        self._numbers = {name: number for number, name in enumerate(schema.names)}
        self._texts: dict[str, int] = {}
        self._held: list[Array] = []
        self._held_count = 0
        self._runs: list[_Run] = []

    def add(self, name: str, time_ns: Array, column: Values, rows: Array) -> None:
        """The samples at `rows` of both arrays."""
        values = column.values[rows]
        samples = np.zeros(len(values), _SAMPLE)
        if values.dtype == object:
            samples["bits"] = [self._texts.setdefault(text, len(self._texts)) for text in values]
        else:
            samples["bits"] = values.view(f"u{values.itemsize}")
        samples["time_ns"], samples["variable"] = time_ns[rows], self._numbers[name]
        samples["absent"] = column.absent is not None and column.absent[rows]
        self._held.append(samples)
        self._held_count += len(samples)
        if self._held_count >= RUN_SAMPLES:
            self._spill()

    def _spill(self) -> None:
        if self._held_count:
            samples = np.concatenate(self._held)
            samples = samples.take(np.argsort(samples["time_ns"], kind="stable"))
            fences = samples["time_ns"][::_FENCE_SAMPLES].copy()
            self._runs.append(_Run(self._file.tell() // _SAMPLE.itemsize, len(samples), fences))
            self._file.write(samples.tobytes())
        self._held, self._held_count = [], 0

    def batches(self) -> Iterator[Batch]:
        self._spill()
        self._file.flush()
        if not self._runs:
            return
        fences = np.sort(np.concatenate([run.fences for run in self._runs]))
        limits = np.unique(fences[:: max(1, RUN_SAMPLES // _FENCE_SAMPLES)]).tolist()
        texts = np.array(list(self._texts), object)
        for start_ns, end_ns in itertools.pairwise([*limits, np.iinfo(np.int64).max]):
            window = np.concatenate([self._read(run, start_ns, end_ns) for run in self._runs])
            yield from self._records(window, texts)

    def _read(self, run: _Run, start_ns: int, end_ns: int) -> Array:
        before, after = run.fences.searchsorted([start_ns, end_ns]).tolist()
        first, end = max(before - 1, 0) * _FENCE_SAMPLES, min(after * _FENCE_SAMPLES, run.length)
        size = _SAMPLE.itemsize
        data = os.pread(self._file.fileno(), (end - first) * size, (run.start + first) * size)
        samples = np.frombuffer(data, _SAMPLE)
        return samples[slice(*samples["time_ns"].searchsorted([start_ns, end_ns]))]

    def _records(self, samples: Array, texts: Array) -> Iterator[Batch]:
        samples = samples.take(np.lexsort((samples["time_ns"], samples["variable"])))
        time_ns, rows = _assign_rows(samples["time_ns"], samples["variable"])
        starts = samples["variable"].searchsorted(np.arange(len(self._numbers) + 1)).tolist()
        step = block_records(self._schema)
        for first in range(0, len(time_ns), step):
            times, columns = time_ns[first : first + step], {}
            for variable, start, end in zip(
                self._schema.variables, starts, starts[1:], strict=False
            ):
                part = slice(*start + rows[start:end].searchsorted([first, first + step]))
                at, bits = rows[part] - first, samples["bits"][part]
                values, absent = blank(variable, len(times)), np.ones(len(times), bool)
                if values.dtype == object:
                    values[at] = texts[bits]
                else:
                    values.view(f"u{values.itemsize}")[at] = bits
                absent[at] = samples["absent"][part]
                columns[variable.name] = Values(values, absent if absent.any() else None)
            yield to_batch(self._schema, times, columns)


def _assign_rows(time_ns: Array, variables: Array) -> tuple[Array, Array]:
    """The records' times, and each sample's record. The samples are sorted by variable and time."""
    positions = np.arange(len(time_ns))
    new = np.append(True, (time_ns[1:] != time_ns[:-1]) | (variables[1:] != variables[:-1]))
    repeat = positions - np.maximum.accumulate(np.where(new, positions, 0))
    times, which = np.unique(time_ns, return_inverse=True)
    counts = np.zeros(len(times), np.int64)
    np.maximum.at(counts, which, repeat + 1)
    return np.repeat(times, counts), (np.cumsum(counts) - counts)[which] + repeat


@contextlib.contextmanager
def merger(schema: Schema) -> Iterator[Merger]:
    with tempfile.TemporaryFile(prefix="taktlog-") as file:
        yield Merger(schema, file)
