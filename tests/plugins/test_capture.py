import contextlib
import itertools
import json
import re
import shutil

import numpy as np
import pytest
import trio

import taktlog
from taktlog import Schema, Variable
from taktlog.testing import check_exporter, feed_of, wait_until
from taktlog_plugins.capture import _capturing, _watcher, _windows
from tests.exporting import MS, SCHEMA, Killed, csv_rows, indexes, kill_at, ramp, stored

VERDICTS = Schema({"abnormal": "BOOL"})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "captures"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """Without end unless a test sets it, since a host that stalls looks like a silent series."""

    def set_to(seconds):
        for module in (_watcher, _capturing):
            monkeypatch.setattr(module, "PATIENCE_SECONDS", seconds)

    set_to(10**6)
    return set_to


def build(path, trigger="x > 80", before="10ms", after="5ms", **more):
    table = {"trigger": trigger, "before": before, "after": after, "path": str(path), **more}
    return taktlog.Plugins(["capture", "csv"]).build(taktlog.Exporter, {"type": "capture", **table})


def spiky(first, end, *spikes, schema=SCHEMA):
    return ramp(first, end, schema, x=np.where(np.isin(np.arange(first, end), spikes), 99.0, 1.0))


def verdicts(first, **at_ms):
    times = [int(key[1:]) * MS for key in at_ms]
    return taktlog.Batch.of(VERDICTS, {"abnormal": [*at_ms.values()]}, time_ns=times, index=first)


def folders(out):
    return sorted(out.glob("[!.]*"), key=lambda folder: folder.name.split("_")[1])


def notes(out):
    return [json.loads((folder / "capture.json").read_text()) for folder in folders(out)]


def spans(out):
    """Each capture's first and last index."""
    found = [taktlog.open(folder)["raw"].read().index.tolist() for folder in folders(out)]
    assert all(index == list(range(index[0], index[-1] + 1)) for index in found)
    return [(index[0], index[-1]) for index in found]


@contextlib.asynccontextmanager
async def running(exporter, store):
    feed = feed_of(taktlog.open(store)["raw"], live=True)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(exporter.run, feed)
        yield feed, nursery.cancel_scope.cancel
        feed.context.stopping.set()


async def test_it_conforms(out):
    def received():
        return [r for folder in folders(out) for r in taktlog.open(folder)["raw"].read().records()]

    await check_exporter(build(out, "count == 0", "1s", "1s"), received, exactly_once=True)


async def test_one_cycle_fires_and_the_capture_is_an_ordinary_store(store, out):
    series = stored(store, spiky(0, 200, 100))
    await build(out).run(feed_of(series))
    [folder] = out.iterdir()
    capture = taktlog.open(folder)["raw"]
    assert capture.uuid == series.uuid
    assert list(capture.read().records()) == list(series.read().between(90, 106).records())
    assert capture.info()["dropped_records"] == 0
    assert notes(out)[0] == {
        "version": 1,
        "series": "raw",
        "exporter": "test",
        "uuid": str(series.uuid),
        "trigger": "x > 80",
        "trigger_time_ns": 100 * MS,
        "trigger_times_ns": [100 * MS],
        "triggers": 1,
        "start_ns": 90 * MS,
        "end_ns": 105 * MS,
        "complete": True,
        "final": True,
        "first_index": 90,
        "end_index": 106,
        "records": 16,
    }


@pytest.mark.parametrize(
    ("spikes", "settings", "expected"),
    [
        (range(100, 190), {}, [(90, 105)]),
        ([0], {}, [(0, 5)]),
        ([100, 115], {}, [(90, 120)]),
        ([100, 116], {}, [(90, 105), (106, 121)]),
        (range(100, 140, 4), {"max_length": "30ms"}, [(90, 117), (118, 141)]),
        (range(100, 140, 4), {"after": "20ms", "max_length": "40ms"}, [(90, 128), (129, 156)]),
        ([100, 102], {"before": "0s", "after": "0s"}, [(100, 100), (102, 102)]),
    ],
)
async def test_windows(store, out, spikes, settings, expected):
    await build(out, **settings).run(feed_of(stored(store, spiky(0, 200, *spikes))))
    assert spans(out) == expected


def state(out):
    return [(note["records"], note["complete"], note["final"]) for note in notes(out)]


async def test_a_capture_shows_at_its_end_and_grows_if_a_window_overlaps(store, out, tmp_path):
    exporter = build(out, exporter={"type": "csv", "path": str(tmp_path / "csv")})
    with taktlog.SeriesWriter(store, "raw") as writer:
        writer.append(spiky(0, 107, 100))
        async with running(exporter, store) as (feed, _):
            await wait_until(lambda: folders(out))
            assert (spans(out), state(out)) == ([(90, 105)], [(16, True, False)])
            writer.append(spiky(107, 116, 114))
            await wait_until(lambda: state(out) == [(16, False, False)])
            writer.append(spiky(116, 121))
            await wait_until(lambda: state(out) == [(30, True, False)])
            assert not (tmp_path / "csv").exists()
            writer.append(spiky(121, 200))
            await wait_until(lambda: state(out) == [(30, True, True)])
    assert (spans(out), notes(out)[0]["triggers"]) == ([(90, 119)], 2)
    assert feed.context.counters["captures"] == 1
    assert indexes(csv_rows(*(tmp_path / "csv").iterdir())) == list(range(90, 120))


async def crash_once_it_shows(store, out):
    stored(store, spiky(0, 107, 100))
    async with running(build(out), store) as (_, crash):
        await wait_until(lambda: folders(out))
        crash()


@pytest.mark.parametrize(("spikes", "last"), [([], 105), ([114], 119)])
async def test_a_capture_that_has_shown_goes_on_after_a_crash(store, out, spikes, last):
    await crash_once_it_shows(store, out)
    await build(out).run(feed_of(stored(store, spiky(107, 200, *spikes))))
    assert (spans(out), state(out)) == ([(90, last)], [(last - 89, True, True)])


async def test_a_capture_that_has_shown_stays_complete_if_a_crash_takes_its_series(store, out):
    await crash_once_it_shows(store, out)
    shutil.rmtree(store)
    await build(out).run(feed_of(stored(store, spiky(0, 10))))
    assert state(out) == [(16, True, True)]


@pytest.mark.parametrize(("spikes", "rest"), [([], []), ([114], [(14, False, True)])])
async def test_a_capture_may_be_picked_up_before_it_is_final(store, out, tmp_path, spikes, rest):
    with taktlog.SeriesWriter(store, "raw") as writer:
        writer.append(spiky(0, 107, 100))
        async with running(build(out), store):
            [folder] = await wait_until(lambda: folders(out))
            folder.rename(tmp_path / "taken")
            writer.append(spiky(107, 200, *spikes))
    assert state(out) == rest and not list(out.glob(".*"))


async def test_the_past_is_saved_before_retention_takes_it(store, out):
    storage = taktlog.Storage(path=store, max_size_bytes=64_000)
    with taktlog.SeriesWriter(storage, "raw") as writer:
        writer.append(spiky(0, 1000, 900))
        async with running(build(out, before="500ms", after="11s"), store) as (feed, _):
            for first in range(1000, 13_000, 3000):
                await wait_until(lambda first=first: copied(out) >= first)
                writer.append(ramp(first, first + 3000))
        assert feed.series.marks().first > 900
    assert spans(out) == [(400, 11_900)]
    assert notes(out)[0]["complete"]


def copied(out):
    stores = map(taktlog.Store, out.glob(".*"))
    return max((store["raw"].marks().durable for store in stores if "raw" in store), default=0)


async def test_a_trigger_sees_values_that_a_tolerance_smooths_away(store, out):
    schema = Schema([Variable("x", tolerance=500.0)], MS)
    batch = ramp(0, 3000, schema)
    batch.values["x"][1500] = 99
    with taktlog.SeriesWriter(store, "raw") as writer:
        writer.show(batch)
        writer.append(batch)
        series = taktlog.open(store)["raw"]
        assert series.read()["x"].max() < 80
        await build(out).run(feed_of(series))
    kept = taktlog.open(folders(out)[0])["raw"].read()
    assert kept["x"].tolist() == series.read()["x"][1490:1506].tolist()


async def test_a_stop_keeps_what_there_is_and_a_restart_does_not_fire_again(store, out):
    await build(out).run(feed_of(stored(store, spiky(0, 103, 100, 101, 102))))
    assert (spans(out), notes(out)[0]["complete"]) == ([(90, 102)], False)
    await build(out).run(feed_of(stored(store, spiky(103, 200, 103, 104, 150))))
    assert spans(out) == [(90, 102), (140, 155)]


@pytest.mark.parametrize("stride", [5, pytest.param(1, marks=pytest.mark.soak)])
async def test_each_capture_once_after_a_kill(stride, store, out, tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    series = stored(store, spiky(0, 200, 100, 103, 150))
    exporter = build(out, exporter={"type": "csv", "path": str(tmp_path / "csv")})
    for step in itertools.count(0, stride):
        finished = False
        with monkeypatch.context() as patch:
            kill_at(step, patch)
            try:
                await exporter.run(feed_of(series, str(step)))
                finished = True
            except* Killed:
                pass
        await exporter.run(feed_of(series, str(step)))
        assert spans(out) == [(90, 108), (140, 155)], step
        assert [(note["triggers"], note["complete"]) for note in notes(out)] == [(2, 1), (1, 1)]
        passed_on = indexes(csv_rows(*sorted((tmp_path / "csv").iterdir())))
        assert passed_on == [*range(90, 109), *range(140, 156)], step
        assert not list(out.glob(".*"))
        shutil.rmtree(out)
        shutil.rmtree(tmp_path / "csv")
        if finished:
            break
    assert step > 50


async def test_the_capture_of_a_series_that_a_crash_took_is_kept(store, out):
    with taktlog.SeriesWriter(store, "raw") as writer:
        writer.append(spiky(0, 103, 100))
        async with running(build(out), store) as (_, crash):
            await wait_until(lambda: copied(out) == 103)
            crash()
    shutil.rmtree(store)
    await build(out).run(feed_of(stored(store, spiky(0, 10))))
    assert (spans(out), notes(out)[0]["complete"]) == ([(90, 102)], False)


async def test_a_window_in_which_the_recorder_crashed_is_incomplete(store, out):
    stored(store, spiky(0, 103, 100))
    async with running(build(out), store) as (_, crash):
        await wait_until(lambda: copied(out) == 103)
        crash()
    later = taktlog.Batch.of(SCHEMA, {"x": [1]}, time_ns=[900 * MS], index=103, cycle=[0])
    await build(out).run(feed_of(stored(store, later)))
    assert (spans(out), notes(out)[0]["complete"]) == ([(90, 102)], False)


async def test_a_state_of_version_1_still_opens(store, out):
    series = stored(store, spiky(0, 200, 100))
    saved = json.loads(
        '{"version": 1, "positions": {"UUID": 101}, "floor": 95, "windows": [{"start_ns": 90000000,'
        ' "end_ns": 105000000, "anchor": 100, "trigger_times_ns": [100000000], "triggers": 1,'
        ' "last_trigger_ns": 100000000, "complete": true, "folder": null, "first_index": 0,'
        ' "beyond_ns": null}]}'
        "".replace("UUID", str(series.uuid))
    )
    await feed_of(series).commit(101, saved)
    await build(out).run(feed_of(series))
    assert spans(out) == [(95, 105)]


async def test_a_clock_that_goes_over_the_same_times_twice(store, out):
    again = spiky(200, 400, 300)
    again.time_ns[:] -= 200 * MS
    await build(out).run(feed_of(stored(store, spiky(0, 200, 100), again)))
    assert spans(out) == [(90, 105), (290, 305)]


async def test_a_late_verdict_in_another_series(store, out):
    stored(store, spiky(0, 300))
    with taktlog.SeriesWriter(store, "monitor.verdicts") as writer:
        writer.append(verdicts(0, t50=False))
        async with running(build(out, "monitor.verdicts.abnormal"), store) as (feed, _):
            await wait_until(lambda: feed.index == 300)
            writer.append(verdicts(1, t100=True, t150=True, t200=None, t250=True))
    assert spans(out) == [(90, 105), (240, 255)]


async def test_two_series_are_judged_in_order_of_time(store, out):
    series = stored(store, spiky(0, 300, 40, 100, 160, 200))
    stored(store, verdicts(0, t100=True, t200=False), name="monitor.verdicts")
    await build(out, "x > 80 and abnormal").run(feed_of(series))
    assert spans(out) == [(90, 105), (150, 165)]


async def test_silent_series_hold_up_neither_a_trigger_nor_its_capture(store, out, patience):
    patience(0.1)
    stored(store, spiky(0, 103, 100))
    stored(store, verdicts(0, t1=False), name="monitor.verdicts")
    async with running(build(out, "x > 80 or abnormal"), store):
        await wait_until(lambda: folders(out))
    assert spans(out) == [(90, 102)]


async def test_what_cannot_be_captured_is_counted(store, out, monkeypatch):
    monkeypatch.setattr(_windows, "MAX_WAITING", 2)
    series = stored(store, spiky(0, 60), spiky(140, 300))
    stored(store, verdicts(0, t100=1, t101=0, t200=1, t201=0, t250=1), name="v")
    await build(out, "abnormal").run(feed := feed_of(series))
    expected = {"triggers": 3, "skipped_triggers": 1, "empty_windows": 1, "captures": 1}
    assert feed.context.counters == expected


async def test_a_variable_that_turns_to_text_raises_an_alarm(store, out):
    feed = feed_of(stored(store, spiky(0, 50, 20)))
    stored(store, ramp(50, 51, Schema({"x": "STRING"}), x=["Bad"]))
    await build(out).run(feed)
    assert spans(out) == [(10, 25)]
    assert "cannot use x" in feed.context.alarms["trigger"]


async def test_an_exporter_that_fails_holds_up_no_capture(store, out, tmp_path):
    stored(store, spiky(0, 200, 50, 100))
    (blocked := tmp_path / "csv").write_text("in the way")
    exporter = build(out, exporter={"type": "csv", "path": str(blocked)})
    async with running(exporter, store) as (feed, _):
        await wait_until(lambda: len(folders(out)) == 2 and feed.context.alarms)
        blocked.unlink()
    assert len(csv_rows(*blocked.iterdir())) == 32
    assert not feed.context.alarms


@pytest.mark.parametrize(
    ("storage", "settings", "message"),
    [
        ({"max_age": "20s"}, {}, 'before: series "raw" cannot hold 30s; shorten `before`, or'),
        ({"max_size": "1MB"}, {}, "raise its max_size from 1 MB to 1.18 MB"),
        ({}, {"trigger": "lod > 1"}, 'trigger: no variable "lod"'),
        ({}, {"path": __file__}, "path: " + __file__ + " is a file"),
        ({}, {"max_length": "1s"}, "max_length: must be at least"),
        ({}, {"exporter": {"type": "csv", "path": __file__}}, "exporter.path: "),
    ],
)
def test_check_refuses(tmp_path, storage, settings, message):
    (tmp_path / "p.py").write_text(
        "import taktlog\nstep = taktlog.declares({'x': 'LREAL'})(lambda image: None)"
    )

    def check(storage, settings):
        taktlog.Deployment(
            plugins=["sd", "capture", "csv"],
            cycle={"period": "1ms", "program": "p.py:step"},
            series=[{"name": "raw", "storage": {"type": "sd", "path": "s", **storage}}],
            exporters=[{"type": "capture", "trigger": "x > 1", "path": "c", **settings}],
            folder=tmp_path,
        ).check()

    check({"max_size": "1.18MB", "max_age": "31s"}, {})
    with pytest.raises(taktlog.InputError, match=re.escape(message)):
        check(storage, settings)
