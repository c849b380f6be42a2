"""Rewrites a segment of tiny blocks as full ones, which compress as well as any."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from uuid import UUID

from taktlog._batch import Batch
from taktlog._errors import DamageError
from taktlog._rows import Rows
from taktlog._store import encoder, headers, segment
from taktlog._store.block import BlockReader
from taktlog._store.headers import Entry

ENOUGH_VALUES = 2**21  # in loose blocks; bounds the time that one merge takes
_SMALL_BYTES = 32_768
_THOROUGH_VALUES = 2**18


def is_loose(entry: Entry) -> bool:
    """Restored values would not compress again, so blocks with any stay as they are."""
    small = entry.size < _SMALL_BYTES and entry.records < 8192
    return bool(entry.flags & headers.ROWS) or (small and not entry.flags & headers.LOSSY)


def merge(path: Path, entries: list[Entry], uuid: UUID) -> tuple[list[bytes], list[Entry]] | None:
    """The new blocks and their entries. None if it is not worth the wear, or there is damage."""
    loose = [entry for entry in entries if is_loose(entry)]
    total = sum(entry.size for entry in entries)
    if (
        not (len(loose) > 1 or any(entry.flags & headers.ROWS for entry in loose))
        or 4 * sum(entry.size for entry in loose) < total
        or entries[-1].offset + entries[-1].size != total
    ):
        return None
    blocks: list[bytes] = []
    coder = encoder.BlockEncoder(uuid.bytes)
    with open(path, "rb") as file:
        try:
            for group in _groups([segment.block_reader(file.fileno(), e) for e in entries]):
                if is_loose(group[0].entry):
                    batch = _join(group)
                    missed = sum(reader.entry.missed for reader in group)
                    for part in encoder.split(batch):
                        thorough = len(part) * encoder.width_of(part.schema) <= _THOROUGH_VALUES
                        blocks.append(coder.encode(part, missed, thorough))
                        missed = 0
                else:
                    group[0].check()
                    file.seek(group[0].entry.offset)
                    blocks.append(file.read(group[0].entry.size))
        except DamageError:
            return None
    offsets = itertools.accumulate(map(len, blocks), initial=0)
    return blocks, [headers.parse_header(b, at)[0] for b, at in zip(blocks, offsets, strict=False)]


def _groups(readers: list[BlockReader]) -> Iterator[list[BlockReader]]:
    """Runs of loose blocks that fit one block together; every other block alone."""
    group: list[BlockReader] = []
    room = 0
    for reader in readers:
        fits = is_loose(reader.entry) and reader.entry.records <= room
        if not (fits and reader.schema == group[0].schema):
            if group:
                yield group
            group = []
            room = encoder.block_records(reader.schema) if is_loose(reader.entry) else 0
        group.append(reader)
        room -= reader.entry.records
    yield group


def _join(group: list[BlockReader]) -> Batch:
    batches = []
    for as_rows, readers in itertools.groupby(group, lambda r: r.entry.flags & headers.ROWS):
        if not as_rows:
            batches += [reader.decode() for reader in readers]
            continue
        for widths, parts in itertools.groupby((r.rows() for r in readers), lambda r: r.widths):
            data = b"".join(part.data for part in parts)
            batches.append(Rows(group[0].schema, data, widths).to_batch())
    return Batch.concat(batches)
