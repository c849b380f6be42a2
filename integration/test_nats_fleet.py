"""The exporter `nats` and its collector, in one process, against a real server."""

import asyncio
import base64
import json
import os
import shutil

import pytest
import trio

import taktlog
from integration.collecting import (
    collector,
    contents,
    end_index,
    feed_of,
    record,
    records,
    running,
    until_equal,
)
from integration.nats_servers import Node, ask, patient, publish, sender  # noqa: F401
from taktlog.collector import Origin
from taktlog.testing import check_exporter, wait_until
from taktlog_plugins.nats import _collector, _consumer, _intake
from taktlog_plugins.nats._messages import Message
from tests.support import free_port

STREAM = "TAKTLOG_0"


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(_collector, "_DISCOVERY_SECONDS", 0.05)
    monkeypatch.setattr(_collector, "_RETRY_SECONDS", 0.05)
    monkeypatch.setattr(_intake, "_RETRY_SECONDS", 0.05)
    monkeypatch.setattr(_consumer, "_ACK_WAIT_SECONDS", 600)  # no test may depend on redelivery


@pytest.fixture
def node(tmp_path):
    with Node(tmp_path) as node:
        yield node


async def jetstream(node, function):
    return await trio.to_thread.run_sync(asyncio.run, ask(node.url, function))


async def until_acknowledged(node):
    """By the stream's own last number, since a consumer learns of new messages a moment later."""
    last = (await jetstream(node, lambda js: js.stream_info(STREAM))).state.last_seq
    while True:
        infos = await jetstream(node, lambda js: js.consumers_info(STREAM))
        newest = max(infos, key=lambda info: info.created, default=None)
        if newest and newest.ack_floor.stream_seq >= last and not newest.num_ack_pending:
            return
        await trio.sleep(0.02)


async def take_for_good(node, count):
    """Take messages from the collector's consumer, as one that dies with them does."""

    async def take(js):
        name = (await js.consumers_info(STREAM))[0].name
        return await (await js.pull_subscribe_bind(name, STREAM)).fetch(count, timeout=60)

    assert len(await jetstream(node, take)) == count


async def test_streams_and_machines_that_come_later_are_found(tmp_path, node):
    names = ["mill7", "mill8", "Fräse 2", "a.b>"]
    async with collector(tmp_path / "plant", "nats", nats=[node.url]) as folder:
        await wait_until(lambda: folder.figures.get("server"))
        for name in names:
            record(tmp_path / name, 3)
            assert (await publish(node, tmp_path / name, machine=name, streams=16)).index == 900
            await until_equal(tmp_path / "plant" / name, tmp_path / name)
    streams = await jetstream(node, lambda js: js.streams_info())
    assert len(streams) > 1 and sum(stream.state.messages for stream in streams) == 12
    contact = json.loads((tmp_path / "plant/mill7/contact.json").read_text())
    assert contact["via"] == "nats" and contact["time_ns"] > 10**18


async def test_it_conforms(tmp_path, node):
    async def received():
        await until_acknowledged(node)
        return contents(tmp_path / "plant/mill7")

    async with collector(tmp_path / "plant", "nats", nats=[node.url]):
        await check_exporter(sender(node), received, exactly_once=True)


async def test_blocks_fit_the_payload_limit_and_each_is_understood_alone(tmp_path):
    record(tmp_path / "a", 2, size=3000)
    with Node(tmp_path, extra="max_payload: 8192") as node:
        await publish(node, tmp_path / "a")
        state = (await jetstream(node, lambda js: js.stream_info(STREAM))).state
        last = await jetstream(node, lambda js: js.get_msg(STREAM, state.last_seq))
        async with collector(tmp_path / "plant", "nats", nats=[node.url]):
            await until_equal(tmp_path / "plant/mill7", tmp_path / "a")
    assert state.messages > 4
    alone = list(taktlog.Block(last.data).decode().records())
    assert alone == contents(tmp_path / "a")[-len(alone) :]


async def test_repeats_are_dropped_by_id_and_later_by_key(tmp_path, node):
    record(tmp_path / "a", 3)

    async def publish_afresh():
        shutil.rmtree(tmp_path / "a/raw/cursors", ignore_errors=True)
        await publish(node, tmp_path / "a")
        return (await jetstream(node, lambda js: js.stream_info(STREAM))).state.messages

    assert (await publish_afresh(), await publish_afresh()) == (3, 3)
    config = (await jetstream(node, lambda js: js.stream_info(STREAM))).config
    await jetstream(node, lambda js: js.update_stream(config, duplicate_window=0.1))
    while await publish_afresh() == 3:
        await trio.sleep(0.1)
    async with collector(tmp_path / "plant", "nats", nats=[node.url]) as folder:
        await until_acknowledged(node)
    assert contents(tmp_path / "plant/mill7") == contents(tmp_path / "a")
    assert folder.counters["repeated_records"] >= 300


async def test_a_restarted_collector_goes_on_and_an_emptied_one_starts_again(tmp_path, node):
    plant = tmp_path / "plant"
    for emptied, expected in [(False, 600), (False, 600), (True, 1800)]:
        if emptied:
            shutil.rmtree(plant)
        record(tmp_path / "a", 2)
        await publish(node, tmp_path / "a")
        async with collector(plant, "nats", nats=[node.url]) as folder:
            await until_equal(plant / "mill7", tmp_path / "a")
            await until_acknowledged(node)
        assert (folder.counters["records"], folder.counters["repeated_records"]) == (expected, 0)


@pytest.mark.parametrize("rewound", [True, False])
async def test_messages_that_a_dead_collector_held_are_not_overtaken(tmp_path, node, rewound):
    record(tmp_path / "a", 1)
    await publish(node, tmp_path / "a")
    async with collector(tmp_path / "plant", "nats", nats=[node.url]):
        await until_acknowledged(node)
    record(tmp_path / "a", 4)
    await publish(node, tmp_path / "a")
    await take_for_good(node, 2)
    with pytest.MonkeyPatch.context() as patch:
        if not rewound:  # as if they were lost on the way: the consumer is not rewound
            patch.setattr(_consumer.Consumer, "_prepare", lambda _: trio.sleep(0))
        async with collector(tmp_path / "plant", "nats", nats=[node.url]) as folder:
            await until_equal(tmp_path / "plant/mill7", tmp_path / "a")
    assert "missing_records" not in folder.counters


async def test_captures_of_one_series_do_not_overtake_each_other(tmp_path, node, monkeypatch):
    uuid = record(tmp_path / "a", 1).uuid
    await publish(node, tmp_path / "a")
    async with collector(tmp_path / "plant", "nats", nats=[node.url]):
        await until_acknowledged(node)
    for first in (1000, 2000):
        with taktlog.SeriesWriter(tmp_path / f"capture{first}", "raw", uuid=uuid) as writer:
            writer.append(records(first, 100))
        await publish(node, tmp_path / f"capture{first}")
    await take_for_good(node, 1)
    monkeypatch.setattr(_consumer.Consumer, "_prepare", lambda _: trio.sleep(0))
    async with collector(tmp_path / "plant", "nats", nats=[node.url]) as folder:
        await wait_until(lambda: end_index(tmp_path / "plant/mill7") == 2100)
    assert len(contents(tmp_path / "plant/mill7")) == 500
    assert "missing_records" not in folder.counters


async def test_a_lost_store_comes_back_from_the_machine_if_the_stream_has_not_all(tmp_path, node):
    own, copy = tmp_path / "a", tmp_path / "plant/mill7"
    record(own, 4)
    feed = feed_of(own, live=True)
    async with (
        collector(tmp_path / "plant", "nats", nats=[node.url]) as folder,
        running(taktlog.deliver, sender(node), feed),
    ):
        await until_equal(copy, own)
        await jetstream(node, lambda js: js.purge_stream(STREAM, seq=3))
        copy.rename(tmp_path / "gone")
        record(own, 1)
        await until_equal(copy, own)
    assert feed.context.counters["resent_bytes"] > 0
    assert "missing_records" not in folder.counters


async def test_a_lost_store_comes_back_from_the_stream_while_the_machine_is_off(tmp_path, node):
    own, copy = tmp_path / "a", tmp_path / "plant/mill7"
    async with collector(tmp_path / "plant", "nats", nats=[node.url]):
        for number in range(2):
            record(own, 3)
            await publish(node, own)
            await until_equal(copy, own)
            await until_acknowledged(node)
            copy.rename(tmp_path / f"gone{number}")


async def test_a_cluster_that_lost_everything_is_filled_in_by_the_machine(tmp_path, node):
    own, copy = tmp_path / "a", tmp_path / "plant/mill7"
    record(own, 1)
    feed = feed_of(own, live=True)
    async with running(taktlog.deliver, sender(node), feed):
        async with collector(tmp_path / "plant", "nats", nats=[node.url]):
            await until_equal(copy, own)
        record(own, 2)
        await wait_until(lambda: feed.index == 900)
        node.kill()
        shutil.rmtree(node.folder / "jetstream")
        await trio.to_thread.run_sync(node.start)
        async with collector(tmp_path / "plant", "nats", nats=[node.url]):
            record(own, 1)
            await until_equal(copy, own)


async def test_records_that_nobody_has_are_counted_as_missing(tmp_path, node, monkeypatch):
    monkeypatch.setattr(_intake, "RECONNECT_SECONDS", 0)
    record(tmp_path / "a", 3)
    await publish(node, tmp_path / "a")
    await jetstream(node, lambda js: js.delete_msg(STREAM, 2))
    async with collector(tmp_path / "plant", "nats", nats=[node.url]) as folder:
        await until_acknowledged(node)
    assert (folder.counters["records"], folder.counters["missing_records"]) == (600, 300)


async def test_foreign_and_damaged_messages_are_set_aside(tmp_path, node):
    series = record(tmp_path / "a", 1)
    await publish(node, tmp_path / "a")
    block = next(series.blocks())
    headers = Message(Origin("mill7", "raw", series.uuid), block, 0).headers()
    del headers["Nats-Msg-Id"]
    subject = f"taktlog.0.mill7.{series.uuid.hex}"
    bad = [
        ("taktlog.0.x", b"hello", None),
        (subject, b"", {"Status": "408"}),
        (subject, block.data[:-1], headers),
        (subject, block.data, {**headers, "Taktlog-Version": "2"}),
        (subject, block.data, {**headers, "Taktlog-Series": "..%2Fx"}),
        (subject, block.data, {**headers, "Taktlog-After": "99999"}),
        (subject.replace("mill7", "%2E%2E%2Fx"), block.data, headers),
    ]
    for where, data, fields in bad:
        await jetstream(node, lambda js: js.publish(where, data, headers=fields))  # noqa: B023
    async with await trio.open_tcp_stream("127.0.0.1", node.port) as raw:
        await raw.send_all(
            b'CONNECT {"headers":true,"verbose":false}\r\nPUB taktlog.0.\xff 1\r\nx\r\n'
            b"HPUB taktlog.0.y 18 18\r\nNATS/1.0 100 \xff\r\n\r\n\r\n"
            b"HPUB taktlog.0.z 2 2\r\nab\r\nPING\r\n"
        )
        while b"PONG" not in await raw.receive_some():
            pass
    record(tmp_path / "a", 1)
    await publish(node, tmp_path / "a")
    stored = (await jetstream(node, lambda js: js.stream_info(STREAM))).state.messages
    async with collector(tmp_path / "plant", "nats", nats=[node.url]) as folder:
        await until_equal(tmp_path / "plant/mill7", tmp_path / "a")
        await until_acknowledged(node)
    assert folder.counters["messages_set_aside"] == stored - 2 >= len(bad) + 1
    assert sorted(os.listdir(tmp_path / "plant")) == [".nats", ".set-aside", "mill7"]
    kept = json.loads((tmp_path / f"plant/.set-aside/{STREAM}-2.json").read_text())
    assert (kept["subject"], base64.b64decode(kept["data"])) == ("taktlog.0.x", b"hello")


async def test_a_store_that_fails_keeps_its_messages_and_holds_up_no_other(tmp_path, node):
    (tmp_path / "plant").mkdir()
    (tmp_path / "plant/a").write_text("in the way")
    for name in "ab":
        record(tmp_path / name, 3)
        await publish(node, tmp_path / name, machine=name)
    async with collector(tmp_path / "plant", "nats", nats=[node.url]) as folder:
        await until_equal(tmp_path / "plant/b", tmp_path / "b")
        await wait_until(lambda: any("cannot store" in text for text in folder.alarms.values()))
        (tmp_path / "plant/a").unlink()
        await until_equal(tmp_path / "plant/a", tmp_path / "a")


async def test_collectors_split_the_machines(tmp_path, node):
    names = {f"mill{number}" for number in range(8)}
    for name in names:
        record(tmp_path / name, 1)
        await publish(node, tmp_path / name, machine=name, streams=4)
    async with (
        collector(tmp_path / "one", "nats", nats=[node.url], share="1/2") as one,
        collector(tmp_path / "two", "nats", nats=[node.url], share="2/2") as two,
        collector(tmp_path / "some", "nats", nats=[node.url], machines=["mill1", "mill5"]) as some,
    ):
        await wait_until(
            lambda: sum(f.counters.get("records", 0) for f in (one, two, some)) == 3000
        )
    first, second, chosen = ({p.name for p in f.path.glob("mill*")} for f in (one, two, some))
    assert first and second and first ^ second == names
    assert chosen == {"mill1", "mill5"}


async def test_a_second_collector_for_one_folder_stands_by(tmp_path, node):
    record(tmp_path / "a", 1)
    await publish(node, tmp_path / "a")
    async with collector(tmp_path / "plant", "nats", nats=[node.url]):
        await until_acknowledged(node)
        async with collector(tmp_path / "plant", "nats", nats=[node.url]) as second:
            assert "another collector" in await wait_until(lambda: second.alarms.get(STREAM))


async def test_a_series_stays_in_its_stream_when_their_number_changes(tmp_path, node):
    for streams in (1, 1000):
        record(tmp_path / "a", 1)
        assert (await publish(node, tmp_path / "a", streams=streams)).state == {"stream": 0}


async def test_an_unreachable_cluster_is_named_and_the_backlog_follows(tmp_path):
    node, other = Node(tmp_path), f"nats://127.0.0.1:{free_port()}"
    record(tmp_path / "a", 3)
    feed = feed_of(tmp_path / "a")
    async with (
        running(taktlog.deliver, sender(node, servers=[other, node.url]), feed),
        collector(tmp_path / "plant", "nats", nats=[other, node.url]) as folder,
    ):
        await wait_until(lambda: feed.context.alarms and folder.alarms)
        assert f"{node.url}: connection refused" in feed.context.alarms["delivery"]
        assert "cannot connect" in folder.alarms["cluster"] and feed.index == 0
        with node:
            await until_equal(tmp_path / "plant/mill7", tmp_path / "a")
            await wait_until(lambda: not (feed.context.alarms or folder.alarms))


async def test_a_full_stream_holds_the_cursor_until_there_is_room(tmp_path, node):
    record(tmp_path / "a", 6, size=3000)
    feed = feed_of(tmp_path / "a")
    async with running(taktlog.deliver, sender(node, max_size="64kB"), feed):
        await wait_until(lambda: f"{STREAM}: it is full" in feed.context.alarms.get("delivery", ""))
        info = await jetstream(node, lambda js: js.stream_info(STREAM))
        assert feed.index <= 3000 * info.state.messages < 18_000
        await jetstream(node, lambda js: js.update_stream(info.config, max_bytes=-1))
        async with collector(tmp_path / "plant", "nats", nats=[node.url]):
            await until_equal(tmp_path / "plant/mill7", tmp_path / "a")


async def test_another_answer_than_the_stream_s_moves_no_cursor(tmp_path, node):
    await jetstream(node, lambda js: js.add_stream(name=STREAM, subjects=["elsewhere"]))
    record(tmp_path / "a", 1)
    with pytest.raises(taktlog.TaktlogError, match="has no leader"):
        await publish(node, tmp_path / "a")
    await jetstream(node, lambda js: js.add_stream(name="other", subjects=["taktlog.>"]))
    with pytest.raises(taktlog.TaktlogError, match="something else answers"):
        await publish(node, tmp_path / "a")
    assert feed_of(tmp_path / "a").index == 0


async def test_a_server_without_jetstream_is_named(tmp_path):
    record(tmp_path / "a", 1)
    node = Node(tmp_path)
    (node.folder / "server.conf").write_text(f'listen: "127.0.0.1:{node.port}"')
    with node, pytest.raises(taktlog.TaktlogError, match="check that the server has it on"):
        await publish(node, tmp_path / "a")


async def test_replicas_that_cannot_be_had_are_reported(tmp_path, node):
    record(tmp_path / "a", 1)
    with pytest.raises(taktlog.TaktlogError, match="set replicas = 1"):
        await publish(node, tmp_path / "a", replicas=3)
    await publish(node, tmp_path / "a")
    feed = await publish(node, tmp_path / "a", replicas=3)
    assert "1 replicas, not 3" in feed.context.alarms["replicas"]
