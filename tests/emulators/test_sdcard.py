import errno

import pytest

from taktlog_emulators.sdcard import Card, PowerCut


def outcome(folder, seed, act):
    folder = folder / str(seed)
    folder.mkdir(parents=True)
    card = Card(seed=seed)
    medium = card.medium(folder)
    medium.append("a", b"s" * 1000)
    medium.sync("a")
    medium.sync_folder()
    act(medium)
    card.cut_power()
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_cut_loses_tears_or_reorders_only_what_is_not_synced(tmp_path):
    results = [outcome(tmp_path, s, lambda m: m.append("a", b"n" * 5000))["a"] for s in range(60)]
    assert all(result.startswith(b"s" * 1000) for result in results)
    tails = [result[1000:] for result in results]
    assert b"" in tails
    assert b"n" * 5000 in tails
    assert any(0 < len(tail) < 5000 for tail in tails)
    assert any(tail.endswith(b"n" * 100) and tail.strip(b"n") for tail in tails)


def test_names_need_a_sync_of_the_folder(tmp_path):
    def act(medium):
        medium.append("new", b"x")
        medium.sync("new")
        medium.rename("a", "b")

    names = {tuple(sorted(outcome(tmp_path, seed, act))) for seed in range(30)}
    assert names == {("a",), ("b",), ("a", "new"), ("b", "new")}


def test_a_seed_repeats_its_faults(tmp_path):
    first, second = (
        [outcome(tmp_path / run, seed, lambda m: m.append("a", b"n" * 5000)) for seed in range(9)]
        for run in "12"
    )
    assert first == second


def test_a_sync_takes_latency_bandwidth_and_stall_and_counts_pages(tmp_path):
    waits = []
    card = Card(latency_ns=10**7, bandwidth_bytes=4096 * 30, sleep=waits.append)
    medium = card.medium(tmp_path)
    for _ in range(2):
        medium.append("a", bytes(5000))
        medium.sync("a")
        card.stall(3 * 10**9)
    assert waits == [pytest.approx(0.11), pytest.approx(3.11)]
    assert card.written_bytes == 6 * 4096


def test_capacity_removal_errors_and_a_planned_cut(tmp_path):
    card = Card(capacity_bytes=8192)
    medium = card.medium(tmp_path)

    def failure(size):
        with pytest.raises(OSError) as caught:
            medium.append("a", bytes(size))
        return caught.value.errno

    assert (failure(9000), medium.free_bytes()) == (errno.ENOSPC, 0)
    card.capacity_bytes = None
    card.remove()
    assert failure(1) == errno.ENODEV
    card.insert()
    card.error_chance = 1
    assert failure(1) == errno.EIO
    card.error_chance = 0
    card.cut_power_after(1)
    medium.append("a", b"x")
    with pytest.raises(PowerCut):
        medium.sync("a")
