"""Appending files to a series, all or nothing."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import attrs

from taktlog._batch import Batch
from taktlog._errors import InputError, TaktlogError, suggest
from taktlog._schema import Schema, matching
from taktlog._store.encoder import block_records
from taktlog._store.store import Store
from taktlog._store.writer import SeriesWriter
from taktlog._tables.keys import End, Placer
from taktlog._tables.numbers import Misfit
from taktlog._tables.options import Findings, Options
from taktlog._tables.reader import Reader

_MAX_HELD = 12  # chunks with text; a block of long texts could fill the memory


@attrs.frozen
class Imported:
    findings: Findings
    records: int
    variables: int


@attrs.frozen(kw_only=True)
class Import:
    """`start_ns` is for the first file; the next go on from there.

    `on_progress` is told how many bytes of the files are read, which can go back.
    """

    store: Path
    series: str
    options: Options = attrs.field(factory=Options)
    period_ns: int | None = None
    start_ns: int | None = None
    tolerances: Mapping[str, float] = attrs.field(factory=dict)
    on_progress: Callable[[int], None] = lambda size_bytes: None

    def run(self, paths: Sequence[Path]) -> list[Imported]:
        """Most files are as their first rows suggest. If one is not, all are surveyed first."""
        with contextlib.suppress(Misfit):
            return self._attempt(paths, thorough=False)
        try:
            return self._attempt(paths, thorough=True)
        except Misfit:
            raise TaktlogError("a file changed while it was read; import it again") from None

    def _attempt(self, paths: Sequence[Path], thorough: bool) -> list[Imported]:
        results: list[Imported] = []
        names: dict[str, None] = {}
        done_bytes = 0
        with (
            SeriesWriter(self.store, self.series, atomic=True) as writer,
            _in_background(writer.append) as append,
        ):
            end = End.of(Store(self.store).get(self.series), writer.next_index)
            for path in paths:
                reader = self._reader(path, thorough, done_bytes)
                records = reader.records()
                start_ns = None if results else self.start_ns
                placer = Placer(reader, records, end, self.period_ns, start_ns)
                for batch in _blocks(records.batches()):
                    append(self._with_tolerances(placer.place(batch)))
                if not placer.count:
                    raise reader.findings.refusal("it holds no rows of data; check the file")
                placer.report()
                if results and (self.start_ns is not None or not records.timed):
                    reader.findings.warnings.pop("origin", None)
                results.append(Imported(reader.findings, placer.count, len(records.schema.names)))
                names.update(dict.fromkeys(records.schema.names))
                done_bytes += path.stat().st_size
            for pattern in self.tolerances:
                if pattern != "*" and not matching(pattern, names):
                    known = suggest(pattern, names, "variables")
                    raise InputError(f'--tolerance: no variable matches "{pattern}"; {known}')
        return results

    def _reader(self, path: Path, thorough: bool, done_bytes: int) -> Reader:
        return Reader(
            path,
            self.options,
            thorough=thorough,
            period_ns=self.period_ns,
            on_progress=lambda position: self.on_progress(done_bytes + position),
        )

    def _with_tolerances(self, batch: Batch) -> Batch:
        tolerances = {p: t for p, t in self.tolerances.items() if matching(p, batch.values)}
        if not tolerances:
            return batch
        schema = batch.schema.with_tolerances(tolerances)
        # What was restored once keeps its values, and so the tolerance that they were within.
        variables = [
            batch.schema[v.name] if v.name in batch.restored else v for v in schema.variables
        ]
        return attrs.evolve(batch, schema=Schema(variables, schema.period_ns, schema.every))


def _blocks(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Batches that fill a block each, since larger blocks compress better."""
    held: list[Batch] = []
    for batch in batches:
        size = block_records(batch.schema)
        while len(batch) >= (room := size - sum(map(len, held))):
            yield Batch.concat([*held, batch.take(slice(room))])
            held, batch = [], batch.take(slice(room, None))
        if len(batch):
            held.append(batch)
        if len(held) >= _MAX_HELD and any(v.base == "STRING" for v in batch.schema.variables):
            yield Batch.concat(held)
            held = []
    if held:
        yield Batch.concat(held)


@contextlib.contextmanager
def _in_background(work: Callable[[Batch], None]) -> Iterator[Callable[[Batch], None]]:
    """Do `work` in a thread, one batch at a time, while the caller prepares the next."""
    pending: list[Future[None]] = []

    def submit(batch: Batch) -> None:
        if pending:
            pending.pop().result()
        pending.append(thread.submit(work, batch))

    with ThreadPoolExecutor(1) as thread:
        yield submit
        if pending:
            pending.pop().result()
