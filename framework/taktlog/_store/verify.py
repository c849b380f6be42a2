"""Checks every block of a series, and sets damaged bytes aside."""

import itertools
import os
from collections.abc import Callable
from pathlib import Path

import attrs

from taktlog._errors import DamageError
from taktlog._store import folders, segment
from taktlog._store.catalog import Catalog, Found, Span
from taktlog._store.encoder import width_of
from taktlog._store.folders import Identity
from taktlog._store.headers import Entry
from taktlog._store.medium import Medium, replace_file, write_file
from taktlog._store.segment import Damage, Segment, SegmentName
from taktlog._store.writer import lock_folder

ASIDE = "damaged"


@attrs.define
class Findings:
    blocks: int = 0
    records: int = 0
    torn_bytes: int = 0
    damage: list[Damage] = attrs.Factory(list)


def verify(
    folder: Path, identity: Identity, repair: bool, progress: Callable[[int], None]
) -> Findings:
    """`progress` is given the size of each block that has been checked."""
    lock = lock_folder(folder, f'series "{identity.name}"') if repair else None
    try:
        return _verify(folder, identity, Medium(folder) if repair else None, progress)
    finally:
        if lock is not None:
            os.close(lock)


def _verify(
    folder: Path, identity: Identity, medium: Medium | None, progress: Callable[[int], None]
) -> Findings:
    findings, catalog = Findings(), Catalog(folder, identity)
    if not identity.intact:
        path = folder / folders.IDENTITY
        findings.damage.append(Damage(str(path), 0, 0, 0, 0, "it is damaged or missing"))
        if medium:
            if path.exists():
                _set_aside(folder, path.name, path.read_bytes())
            replace_file(medium, folders.IDENTITY, [identity.encode()])
    for item in catalog.segments(Span()):
        if isinstance(item, Damage):
            findings.damage.append(item)
            if medium:
                name = SegmentName.for_blocks(item.first_index, item.end_index, [])
                replace_file(medium, str(name), [_footer([], item.end_index - item.first_index)])
            continue
        path_text, descriptor, loaded = item
        good, damage = [], list(loaded.damage)
        for entry in loaded.entries:
            found = Found(path_text, descriptor, entry, 0)
            try:
                found.reader().verify()
                good.append(entry)
            except DamageError as error:
                damage.append(found.damage(error))
            progress(entry.size)
        if loaded.overview and good:
            width = width_of(segment.block_reader(descriptor, good[0]).schema)
            try:
                loaded.read_overview(descriptor, width, range(width))
            except DamageError as error:
                place = loaded.overview.start, len(loaded.overview)
                damage.append(Damage(path_text, *place, 0, 0, str(error)))
        findings.blocks += len(good)
        findings.records += sum(entry.records for entry in good)
        findings.damage += sorted(damage, key=lambda one: one.offset)
        if not loaded.name.sealed and not catalog.marks():
            ends = loaded.table["offset"] + loaded.table["size"]
            findings.torn_bytes += loaded.size_bytes - int(ends.max(initial=0))
        if damage and medium:
            _rewrite(medium, descriptor, loaded, good, damage)
    return findings


def _footer(entries: list[Entry], lost: int, descriptor: int | None = None) -> bytes:
    """A footer with the old one's age. Without one, the age counts as unknown."""
    age = {"age_ns": -1, "boot_id": bytes(16), "boot_ns": 0}
    try:
        if descriptor is not None:
            trailer = segment.read_footer(descriptor)[1]
            age = {key: getattr(trailer, key) for key in age}
    except DamageError:
        pass
    return segment.footer(entries, lost=lost, **age)


def _set_aside(folder: Path, name: str, data: bytes) -> None:
    medium = Medium(folder / ASIDE)
    medium.create_folder()
    names = (f"{name}.{number}" for number in itertools.count(1))
    write_file(medium, next(n for n in names if not (medium.folder / n).exists()), [data])
    medium.sync_folder()


def _rewrite(
    medium: Medium, descriptor: int, loaded: Segment, good: list[Entry], damage: list[Damage]
) -> None:
    for one in damage:
        data = os.pread(descriptor, one.size_bytes, one.offset)
        _set_aside(medium.folder, f"{loaded.name}.at-{one.offset}", data)
    blocks = [os.pread(descriptor, entry.size, entry.offset) for entry in good]
    offsets = itertools.accumulate(map(len, blocks), initial=0)
    entries = [e._replace(offset=at) for e, at in zip(good, offsets, strict=False)]
    lost = loaded.lost + sum(one.end_index - one.first_index for one in damage)
    name = loaded.name
    if not name.sealed:
        name = SegmentName.for_blocks(name.first_index, loaded.end_index, entries)
    replace_file(medium, str(name), [*blocks, _footer(entries, lost, descriptor)])
    if name != loaded.name:
        medium.remove(str(loaded.name))
