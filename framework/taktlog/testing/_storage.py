"""The conformance suite for storages."""

import attrs
import numpy as np

from taktlog._batch import Batch
from taktlog._schema import Schema
from taktlog._store.medium import Medium, Storage
from taktlog._store.store import Store
from taktlog._store.writer import SeriesWriter
from taktlog.testing._rules import check_settings, require

_SCHEMA = Schema({"noise": "LREAL"}, 1000)
_MAX_SIZE_BYTES = 64_000


def _records(first: int, end: int) -> Batch:
    index = np.arange(first, end)
    return Batch.of(_SCHEMA, {"noise": np.sin(index)}, time_ns=1000 * index, index=index)


def _holds(storage: Storage, name: str, first: int, end: int) -> bool:
    found, wanted = Store(storage.path)[name].read(), _records(first, end)
    return list(found.records()) == list(wanted.records())


def _check_medium(medium: Medium) -> None:
    def files() -> dict[str, bytes]:
        medium.sync_folder()
        return {path.name: path.read_bytes() for path in medium.folder.iterdir()}

    medium.create_folder()
    medium.create_folder()
    for name, data in (("a", b"one"), ("a", b"two"), ("b", b"")):
        medium.append(name, data)
        medium.sync(name)
    require(files() == {"a": b"onetwo", "b": b""}, "`append` must create a file and add to it")
    medium.truncate("a", 4)
    medium.append("a", b"!")
    medium.sync("a")
    require(files()["a"] == b"onet!", "`append` must go on where `truncate` has cut")
    medium.rename("a", "b")
    require(files() == {"b": b"onet!"}, "`rename` must replace a file of the new name")
    medium.remove("b")
    medium.remove("b")
    require(not files(), "`remove` must remove a file")
    require(medium.free_bytes() > 0, "`free_bytes` must tell the room that is left")
    medium.folder.rmdir()


def _check_records(storage: Storage) -> None:
    writer = SeriesWriter(storage, "records")
    try:
        writer.append(_records(0, 500))
        writer.append(_records(400, 1000))
        require(_holds(storage, "records", 0, 1000), "a reader must see what was appended")
    finally:
        writer.abandon()
    with SeriesWriter(storage, "records") as again:
        if storage.volatile:
            fresh = again.next_index == 0 and again.uuid != writer.uuid
            require(fresh, "a volatile series must begin anew with each writer")
            return
        require(again.next_index == 1000, "what was appended must outlast a crash")
        again.append(_records(1000, 1500))
    require(_holds(storage, "records", 0, 1500), "a series must go on after a crash")


def _check_retention(storage: Storage) -> None:
    with SeriesWriter(attrs.evolve(storage, max_size_bytes=_MAX_SIZE_BYTES), "limited") as writer:
        for first in range(0, 12_000, 400):
            writer.append(_records(first, first + 400))
        info = Store(storage.path)["limited"].info()
        require(info["bytes"] <= _MAX_SIZE_BYTES, "a series must stay within `max_size`")
        newest = _holds(storage, "limited", info["first_index"], 12_000)
        require(newest, "retention must keep the newest records")


def check_storage(storage: Storage) -> None:
    """Try its medium, then record, crash, resume and expire. `storage.path` must be unused."""
    check_settings(storage, Storage)
    _check_medium(storage.medium(storage.path / "medium"))
    _check_records(storage)
    _check_retention(storage)
