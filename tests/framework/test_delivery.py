import itertools
import threading
import uuid

import attrs
import pytest
import trio

import taktlog
from taktlog import _worker
from taktlog.testing import feed_of, wait_until
from tests.exporting import ramp, stored

UUID = uuid.UUID("0b7e5c52-3f0e-4f6e-9d55-6f1c1a2b3c4d")
CURSOR_1 = b'{"version": 1, "uuid": "%s", "index": 7, "state": {"a": [1]}}\n' % str(UUID).encode()


@attrs.frozen
class Keeper(taktlog.Exporter):
    """Calls `before` ahead of each write."""

    before: object = lambda: None
    got: list = attrs.field(factory=list)

    async def write(self, batch):
        self.before()
        self.got.extend(batch.index.tolist())


def failing(times, calls):
    def before():
        calls.append(trio.current_time())
        if len(calls) <= times:
            raise ConnectionError("no route")

    return before


async def delivered(series, name="test"):
    await taktlog.deliver(keeper := Keeper(), feed_of(series, name))
    return keeper.got


def with_cursor(tmp_path, content):
    with taktlog.SeriesWriter(tmp_path, "raw", uuid=UUID) as writer:
        writer.append(ramp(0, 10))
    (tmp_path / "raw/cursors").mkdir()
    (tmp_path / "raw/cursors/test.cursor").write_bytes(content)
    return taktlog.open(tmp_path)["raw"]


def small_writer(tmp_path):
    return taktlog.SeriesWriter(taktlog.Storage(path=tmp_path, max_size_bytes=64_000), "raw")


async def test_each_exporter_resumes_from_its_own_cursor(tmp_path):
    assert await delivered(stored(tmp_path, ramp(0, 5))) == [0, 1, 2, 3, 4]
    series = stored(tmp_path, ramp(5, 7))
    assert await delivered(series) == [5, 6]
    assert await delivered(series, "../other") == list(range(7))


async def test_only_durable_records_leave(tmp_path):
    with taktlog.SeriesWriter(tmp_path, "raw") as writer:
        writer.append(ramp(0, 3))
        writer.show(ramp(3, 6))
        assert await delivered(taktlog.open(tmp_path)["raw"]) == [0, 1, 2]


async def test_blocks_that_were_read_together_are_taken_together(tmp_path):
    with taktlog.SeriesWriter(tmp_path, "raw") as writer:
        for first in (0, 3, 6):
            writer.append(ramp(first, first + 3))
        blocks = feed_of(taktlog.open(tmp_path)["raw"]).blocks()
        assert (await blocks.next()).end_index == 3
        assert [block.end_index for block in await blocks.take()] == [6, 9]
        assert await blocks.take() == []


async def test_a_cursor_of_version_1_still_opens(tmp_path):
    series = with_cursor(tmp_path, CURSOR_1)
    assert feed_of(series).state == {"a": [1]}
    assert await delivered(series) == [7, 8, 9]


@pytest.mark.parametrize("content", [b"", b"\0" * 9, b"[]", CURSOR_1.replace(b"0b7e", b"ffff")])
async def test_a_damaged_or_foreign_cursor_loses_nothing(tmp_path, content):
    assert await delivered(with_cursor(tmp_path, content)) == list(range(10))


def test_a_later_cursor_is_refused(tmp_path):
    with pytest.raises(taktlog.InputError, match="version 2; upgrade"):
        feed_of(with_cursor(tmp_path, b'{"version": 2}'))


async def test_delivery_goes_on_without_a_cursor_unless_it_is_required(tmp_path):
    feed = feed_of(stored(tmp_path, ramp(0, 5)))
    (tmp_path / "raw/cursors").write_text("in the way")
    await taktlog.deliver(Keeper(), feed)
    assert "cannot save the cursor" in feed.context.alarms["cursor"]
    with pytest.raises(OSError):
        await feed.commit(9, required=True)
    assert feed.index == 5


async def test_retries_back_off_to_two_seconds(tmp_path, autojump_clock, caplog):
    class Refused(taktlog.Exporter):
        async def run(self, feed):
            before()

    feed = taktlog.Feed(feed_of(series := stored(tmp_path, ramp(0, 5))).context, series, None)
    before = failing(8, calls := [])
    await taktlog.deliver(Refused(), feed)
    waits = [later - earlier for earlier, later in itertools.pairwise(calls)]
    assert waits == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6, 2, 2, 2])
    assert (feed.context.counters, feed.context.alarms) == ({"retries": 8}, {})
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == [
        "ConnectionError: no route"
    ]


async def test_what_retention_takes_is_counted_once_through_retries(tmp_path):
    with small_writer(tmp_path) as writer:
        writer.append(ramp(0, 100))
        series = taktlog.open(tmp_path)["raw"]
        await feed_of(series).commit(50)
        writer.append(ramp(100, 12_000))
    feed, keeper = feed_of(series), Keeper(failing(3, []))
    await taktlog.deliver(keeper, feed, max_backoff_ns=1)
    assert keeper.got == list(range(first := series.marks().first, 12_000))
    assert feed.context.counters == {"expired_records": first - 50, "retries": 3}


async def test_a_blocked_write_raises_alarms_and_blocks_nothing_else(tmp_path, monkeypatch):
    class Blocked(taktlog.Exporter):
        def write(self, batch):
            release.wait()

    monkeypatch.setattr(_worker, "_HANG_SECONDS", 0.01)
    release = threading.Event()
    with small_writer(tmp_path) as writer:
        writer.append(ramp(0, 100))
        feed = feed_of(series := taktlog.open(tmp_path)["raw"], live=True)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(taktlog.deliver, Blocked(), feed)
            await wait_until(lambda: "not returned" in feed.context.alarms.get("delivery", ""))
            writer.append(ramp(100, 12_000))
            await wait_until(lambda: "retention" in feed.context.alarms)
            nursery.cancel_scope.cancel()
    release.set()
    await taktlog.deliver(Keeper(), again := feed_of(series))
    assert again.context.counters == {"expired_records": series.marks().first}


async def test_write_may_ask_for_the_series_and_may_be_decorated(tmp_path):
    class Decorated(taktlog.Exporter):
        def write(self, batch, series):
            return self._write(batch, series)

        async def _write(self, batch, series):
            seen.append((series.name, len(batch)))

    seen = []
    await taktlog.deliver(Decorated(), feed_of(stored(tmp_path, ramp(0, 5))))
    assert seen == [("raw", 5)]


def test_an_exporter_without_a_method_is_refused(tmp_path):
    class Misspelt(taktlog.Exporter):
        def wirte(self, batch):
            pass

    with pytest.raises(taktlog.SettingError, match="Misspelt defines neither write nor run"):
        Misspelt().check_series(feed_of(stored(tmp_path, ramp(0, 1))).context.outline, "raw")
