"""The real storage code on the emulated card."""

import contextlib
from random import Random

import pytest

import taktlog
from taktlog._rows import Rows
from taktlog_emulators.sdcard import Card, PowerCut
from tests.framework.store.helpers import assert_true_records, findings, records


def record_until_cut(storage, random, synced):
    """Runs and stops the writer in every way it has, until the power goes. Returns the mark."""
    writer = None
    try:
        while True:
            with contextlib.suppress(OSError, taktlog.InputError):
                writer = writer or taktlog.SeriesWriter(storage, "s")
                assert writer.next_index >= synced
                batch = records(writer.next_index, random.choice([1, 7, 300, 1200]))
                writer.append(Rows.from_batch(batch))
                synced = batch.end_index
                if random.random() < 0.15:
                    writer.seal()
    except PowerCut:
        if writer:
            synced = max(synced, writer.durable_index)
            writer.abandon()
    return synced


def survive_cuts(store, seed, cuts):
    random = Random(seed)
    card = Card(seed=seed, error_chance=0.03 if seed % 3 == 0 else 0)
    max_size = 64_000 if seed % 2 else None
    storage, synced = card.storage(store, max_size_bytes=max_size), 0
    for _ in range(cuts):
        card.cut_power_after(random.randrange(40))
        synced = record_until_cut(storage, random, synced)
        if not synced:
            continue
        series = taktlog.open(store)["s"]
        assert_true_records(batch := series.read())
        assert batch.end_index >= synced
        assert batch.index.tolist() == list(range(batch.first_index, batch.end_index))
        assert batch.first_index == 0 or (max_size and len(batch) > min(synced, 300))
        assert findings(series).damage == []


@pytest.mark.parametrize("seeds", [range(start, start + 50) for start in range(0, 200, 50)])
def test_1000_power_cuts_lose_no_synced_record(tmp_path, seeds):
    for seed in seeds:
        survive_cuts(tmp_path / str(seed), seed, cuts=5)


@pytest.mark.soak
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("seeds", [range(start, start + 250) for start in range(1000, 2000, 250)])
def test_20000_power_cuts_lose_no_synced_record(tmp_path, seeds):
    for seed in seeds:
        survive_cuts(tmp_path / str(seed), seed, cuts=20)


def test_the_trial_would_notice_a_missing_sync(tmp_path, monkeypatch):
    monkeypatch.setattr(type(Card().medium(tmp_path)), "sync_folder", lambda self: None)
    with pytest.raises((AssertionError, taktlog.InputError)):
        for seed in range(20):
            survive_cuts(tmp_path / str(seed), seed, cuts=5)
