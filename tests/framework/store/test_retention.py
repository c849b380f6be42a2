import shutil

import attrs
import pytest

import taktlog
from taktlog._store import log
from taktlog_emulators.sdcard import Card
from tests.framework.store.helpers import assert_true_records, findings, records, write

HOUR = 3600 * 10**9


@pytest.fixture
def boot(monkeypatch):
    """The boot clock and the boot's id, under the test's control."""
    state = {"ns": 0, "id": b"1" * 16}
    monkeypatch.setattr(log, "boot_time_ns", lambda: state["ns"])
    monkeypatch.setattr(log, "_boot_id", lambda: state["id"])
    return state


def test_a_small_card_is_used_but_for_a_tenth(tmp_path):
    writer = taktlog.SeriesWriter(Card(capacity_bytes=1_000_000).storage(tmp_path), "s")
    with writer, pytest.raises(OSError, match="`min_free` is 100 kB"):
        while True:
            writer.append(records(writer.next_index, 2000))
    assert 850_000 < writer.size_bytes < 920_000


def test_max_size_removes_the_oldest_and_is_never_passed(tmp_path):
    storage = taktlog.Storage(path=tmp_path, max_size_bytes=200_000)
    with taktlog.SeriesWriter(storage, "s") as writer:
        for at in range(0, 100_000, 5000):
            writer.append(records(at, 5000))
            assert sum(file.stat().st_size for file in (tmp_path / "s").glob("0*")) <= 200_000
    series = taktlog.open(tmp_path)["s"]
    assert_true_records(batch := series.read())
    assert batch.index.tolist() == list(range(batch.first_index, 100_000))
    assert series.info()["bytes"] > 140_000
    assert (series.info()["dropped_records"], findings(series).damage) == (0, [])


def test_max_age_goes_by_the_boot_clock_and_keeps_the_index(tmp_path, boot):
    storage = taktlog.Storage(path=tmp_path, max_age_ns=8 * HOUR)
    with taktlog.SeriesWriter(storage, "s") as writer:
        series = taktlog.open(tmp_path)["s"]
        for hour in range(20):
            boot["ns"] = hour * HOUR
            writer.append(records(hour * 10, 10))
        assert 90 <= len(series.read()) <= 120
        for hour in (30, 40):
            boot["ns"] = hour * HOUR
            writer.maintain()
        assert len(series.read()) == 0
    with taktlog.SeriesWriter(storage, "s") as writer:
        assert writer.next_index == 200


def test_no_step_of_the_wall_clock_and_no_reboot_expires_records(tmp_path, boot):
    storage = taktlog.Storage(path=tmp_path, max_age_ns=HOUR)
    write(storage, records(0, 10))
    boot.update(ns=99 * HOUR, id=b"2" * 16)
    decades_later = attrs.evolve(records(10, 10), time_ns=records(10, 10).time_ns + 10**18)
    assert len(write(storage, decades_later).read()) == 20
    boot["ns"] += 2 * HOUR
    assert write(storage, records(20, 10)).read().first_index == 20


def test_by_default_writing_pauses_before_the_medium_is_full_and_resumes(tmp_path):
    card = Card(capacity_bytes=300_000)
    with taktlog.SeriesWriter(card.storage(tmp_path, min_free_bytes=100_000), "s") as writer:
        with pytest.raises(OSError, match="free"):
            while True:
                writer.append(records(writer.next_index, 2000))
        kept = writer.next_index
        assert 150_000 < writer.size_bytes <= 200_000
        card.capacity_bytes = 10**6
        writer.append(records(kept + 500, 100))
    info = taktlog.open(tmp_path)["s"].info()
    assert (info["records"], info["dropped_records"]) == (kept + 100, 500)


def test_a_store_that_goes_missing_is_waited_for(tmp_path):
    with taktlog.SeriesWriter(tmp_path / "store", "s") as writer:
        writer.append(records(0, 10))
        (tmp_path / "store").rename(tmp_path / "away")
        with pytest.raises(OSError):
            writer.append(records(10, 10))
        assert not (tmp_path / "store").exists()
        (tmp_path / "away").rename(tmp_path / "store")
        writer.append(records(10, 10))
    assert len(taktlog.open(tmp_path / "store")["s"].read()) == 20


def test_a_blank_medium_is_taken_into_use(tmp_path):
    with taktlog.SeriesWriter(tmp_path, "s") as writer:
        writer.append(records(0, 10))
        shutil.rmtree(tmp_path / "s")
        writer.append(records(10, 10))
    series = taktlog.open(tmp_path)["s"]
    assert (series.read().index.tolist(), findings(series).damage) == (list(range(10, 20)), [])
