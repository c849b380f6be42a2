"""The exporter `socket` and its collector, in one process over loopback."""

import contextlib
import csv
import json
import os
import shutil
import struct
import tracemalloc
import uuid
import zlib

import numpy as np
import pytest
import trio

import taktlog
from integration.collecting import (
    certificates,
    collector,
    contents,
    end_index,
    exporter,
    feed_of,
    record,
    records,
    running,
)
from taktlog._store.headers import HEADER, ROWS
from taktlog._store.streams import squeeze, varint
from taktlog.testing import check_exporter, wait_until
from taktlog_plugins.socket import _channel, _connecting, _server
from tests.support import free_port

UUID = uuid.UUID(int=7)


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """No time-out may mistake a host that stalls for a peer that is silent."""
    monkeypatch.setattr(_channel, "SILENCE_SECONDS", 1000)
    monkeypatch.setattr(_connecting, "_CONNECT_SECONDS", 1000)
    monkeypatch.setattr(_server, "HELLO_SECONDS", 1000)
    monkeypatch.setattr(_server, "_LINGER_SECONDS", 1000)


@contextlib.asynccontextmanager
async def listening(into, **settings):
    async with collector(into, "socket", **{"listen": "127.0.0.1:0", **settings}) as folder:
        yield folder, await wait_until(lambda: folder.figures.get("address"))


async def send(store, address, name="raw", **settings):
    feed = feed_of(store, name)
    await exporter("socket", address=address, **{"machine": "mill7", **settings}).run(feed)
    return feed


def frame(kind, payload):
    return kind + struct.pack("<I", len(payload)) + payload


def hello(**changes):
    fields = {"machine": "stranger", "series": "raw", "uuid": str(UUID), **changes}
    return b"TAKTLOG\x01" + frame(b"H", json.dumps(fields).encode())


async def dial(address):
    return await trio.open_tcp_stream(*taktlog.parse_address(address))


async def answer_to(address, data):
    """Everything that the collector says before it hangs up."""
    async with await dial(address) as stream:
        await stream.send_all(data)
        return b"".join([part async for part in stream])


async def test_each_machine_gets_a_store_equal_to_its_own(tmp_path):
    record(tmp_path / "a", 5), record(tmp_path / "a", 2, name="line/slow")
    record(tmp_path / "b", 3, size=40_000)
    async with listening(tmp_path / "plant") as (folder, address), trio.open_nursery() as nursery:
        nursery.start_soon(send, tmp_path / "a", address)
        nursery.start_soon(send, tmp_path / "a", address, "line/slow")
        nursery.start_soon(lambda: send(tmp_path / "b", address, machine="Fräse 2"))
    assert sorted(os.listdir(tmp_path / "plant")) == ["Fräse 2", "mill7"]
    assert contents(tmp_path / "plant/mill7") == contents(tmp_path / "a")
    assert contents(tmp_path / "plant/mill7", "line/slow") == contents(tmp_path / "a", "line/slow")
    assert end_index(tmp_path / "plant/Fräse 2") == 120_000
    assert folder.counters["records"] == 122_100
    contact = json.loads((tmp_path / "plant/mill7/contact.json").read_text())
    assert (contact["version"], contact["via"]) == (1, "socket")
    assert contact["peer"].startswith("127.0.0.1:")


async def test_the_machine_is_named_after_its_host(tmp_path):
    record(tmp_path / "a", 1)
    async with listening(tmp_path / "plant") as (_, address):
        await exporter("socket", address=address).run(feed_of(tmp_path / "a"))
    assert os.listdir(tmp_path / "plant") == [os.uname().nodename]


async def test_a_collector_may_start_late(tmp_path):
    record(tmp_path / "a", 3)
    address, feed = f"127.0.0.1:{free_port()}", feed_of(tmp_path / "a")
    async with running(taktlog.deliver, exporter("socket", address=address, machine="m"), feed):
        alarm = await wait_until(lambda: feed.context.alarms.get("delivery"))
        assert f"{address}: cannot connect (Connection refused)" in alarm
        assert feed.index == 0
        async with listening(tmp_path / "plant", listen=address):
            await wait_until(lambda: feed.index == 900)
    assert not feed.context.alarms


async def test_merged_blocks_overlap_and_repeats_are_dropped(tmp_path):
    writer = taktlog.SeriesWriter(tmp_path / "a", "raw")
    async with listening(tmp_path / "plant") as (folder, address):
        writer.append(records(0, 10))
        await send(tmp_path / "a", address)
        writer.append(records(15, 10))
        writer.close()
        feed = await send(tmp_path / "a", address)
    assert contents(tmp_path / "plant/mill7") == contents(tmp_path / "a")
    assert (feed.index, folder.counters["repeated_records"]) == (25, 10)


async def test_a_collector_that_lost_its_store_gets_it_again(tmp_path, monkeypatch):
    monkeypatch.setattr("taktlog_plugins.socket._sender.HEARTBEAT_SECONDS", 0.05)
    record(tmp_path / "a", 4)
    feed, copy = feed_of(tmp_path / "a", live=True), tmp_path / "plant/mill7"
    async with listening(tmp_path / "plant") as (_, address):
        sender = exporter("socket", address=address, machine="mill7")
        async with running(taktlog.deliver, sender, feed):
            await wait_until(lambda: feed.index == 1200)
            copy.rename(tmp_path / "gone")
            await wait_until(lambda: end_index(copy) == 1200)
    shutil.rmtree(tmp_path / "plant")
    async with listening(tmp_path / "plant") as (_, address):
        await send(tmp_path / "a", address)
    assert contents(copy) == contents(tmp_path / "a")


async def test_captures_of_one_series_join_in_one_copy(tmp_path):
    async with listening(tmp_path / "plant") as (_, address):
        for first in (1000, 2000):
            with taktlog.SeriesWriter(tmp_path / str(first), "raw", uuid=UUID) as writer:
                writer.append(records(first, 100))
            feed = await send(tmp_path / str(first), address)
            assert not feed.context.alarms and "expired_records" not in feed.context.counters
    both = contents(tmp_path / "1000") + contents(tmp_path / "2000")
    assert contents(tmp_path / "plant/mill7") == both


async def test_a_wiped_sender_is_kept_beside_the_old_series(tmp_path):
    async with listening(tmp_path / "plant") as (_, address):
        record(tmp_path / "a", 3)
        await send(tmp_path / "a", address)
        shutil.rmtree(tmp_path / "a")
        new = record(tmp_path / "a", 1)
        await send(tmp_path / "a", address)
    record(tmp_path / "a", 1)
    async with listening(tmp_path / "plant") as (_, address):
        await send(tmp_path / "a", address)
    kept = {
        s["name"]: s["records"] for s in taktlog.open(tmp_path / "plant/mill7").info()["series"]
    }
    assert kept == {"raw": 900, f"raw-{new.uuid.hex[:8]}": 600}


async def test_a_sender_restored_from_a_backup_is_told(tmp_path):
    record(tmp_path / "a", 1)
    shutil.copytree(tmp_path / "a", tmp_path / "backup")
    record(tmp_path / "a", 1)
    async with listening(tmp_path / "plant") as (_, address):
        await send(tmp_path / "a", address)
        feed = await send(tmp_path / "backup", address)
    assert "up to index 600, but it ended at 300" in feed.context.alarms["ahead"]


async def test_nothing_is_acknowledged_that_was_not_synced(tmp_path, monkeypatch):
    record(tmp_path / "a", 2)
    sync = taktlog.Medium.sync

    def failing(medium, name):
        if name.endswith(".open") and "plant" in medium.folder.parts:
            raise OSError(5, "Input/output error")
        sync(medium, name)

    async with listening(tmp_path / "plant") as (folder, address):
        with monkeypatch.context() as patch:
            patch.setattr(taktlog.Medium, "sync", failing)
            for _ in range(2):
                with pytest.raises(taktlog.TaktlogError, match=r"cannot store .*Input/output"):
                    await send(tmp_path / "a", address)
        assert feed_of(tmp_path / "a").index == 0
        assert folder.alarms
        await send(tmp_path / "a", address)
        assert not folder.alarms
    assert contents(tmp_path / "plant/mill7") == contents(tmp_path / "a")


async def test_tls_and_a_token(tmp_path):
    record(tmp_path / "a", 3, size=30_000)
    ours, other = certificates(tmp_path / "ours"), certificates(tmp_path / "other")
    (tmp_path / "token").write_text("sesame\r\n", encoding="utf-16")
    settings = {"cert": ours["cert"], "key": ours["key"], "token_file": str(tmp_path / "token")}
    async with listening(tmp_path / "plant", **settings) as (_, address):
        for wrong, reason in [
            ({"token": "sesame"}, "needs TLS"),
            ({"ca": ours["ca"]}, "needs a token"),
            ({"ca": ours["ca"], "token": "sésame"}, "token is wrong"),
            ({"ca": other["ca"], "token": "sesame"}, "certificate is not trusted"),
        ]:
            with pytest.raises(taktlog.TaktlogError, match=reason):
                await send(tmp_path / "a", address, **wrong)
        assert not os.listdir(tmp_path / "plant")
        await send(tmp_path / "a", address, ca=ours["ca"], token="sesame")
    assert end_index(tmp_path / "plant/mill7") == 90_000


async def test_senders_can_be_made_to_show_a_certificate(tmp_path):
    record(tmp_path / "a", 1)
    files = certificates(tmp_path / "ours")
    async with listening(tmp_path / "plant", **files) as (_, address):
        with pytest.raises(taktlog.TaktlogError):
            await send(tmp_path / "a", address, ca=files["ca"])
        assert not os.listdir(tmp_path / "plant")
        await send(tmp_path / "a", address, **files)
    async with listening(tmp_path / "plain") as (_, address):
        with pytest.raises(taktlog.TaktlogError, match="both ends use it"):
            await send(tmp_path / "a", address, ca=files["ca"])


def forged(data, **changes):
    """A block with other header fields, and a header checksum that is true."""
    return HEADER.build(vars(HEADER.parse(data)) | changes) + data[HEADER.size :]


def bomb():
    """A row block of one record that inflates to 256 MB."""
    batch = taktlog.Batch.of(taktlog.Schema({"x": "LREAL"}), {"x": [0.0]}, time_ns=[0])
    data, rows = taktlog.Block.encode(batch, UUID)[0].data, varint(0) + squeeze(bytes(2**28))
    data = data[: HEADER.size + HEADER.parse(data).schema_size] + rows
    crc = zlib.crc32(rows)
    return forged(data, flags=ROWS, size=len(data), directory_size=len(rows), directory_crc=crc)


async def test_bad_input_is_refused_in_bounded_memory_and_others_go_on(tmp_path):
    sound = taktlog.Block.encode(records(0, 300), UUID)[0].data
    cases = [
        (b"GET / HTTP/1.1\r\n\r\n", b"not the taktlog protocol"),
        (np.random.default_rng(1).bytes(100_000), b"not the taktlog protocol"),
        (b'{"index": 0, "load": 1.5}\n', b'needs format "blocks"'),
        (b"TAKTLOG\x02", b"version 2"),
        (b"TAKTLOG\x01H\xff\xff\xff\xff", b"not 4294967295"),
        (b"TAKTLOG\x01" + frame(b"H", b"[" * 16_000), b"a HELLO is JSON"),
        (b"TAKTLOG\x01" + frame(b"B", sound), b"not the taktlog protocol"),
        (hello(machine="../x"), b"cannot name a machine"),
        (hello(machine=str(tmp_path / "x")), b"cannot name a machine"),
        (hello(series="../x"), b"refuses the series name"),
        (hello(series="a\0b"), b"cannot be a name"),
        (hello() + b"B\xff\xff\xff\x7f", b"not 2147483647"),
        (hello() + frame(b"B", sound[:-1] + bytes([sound[-1] ^ 1])), b"checksum"),
        (hello(uuid=str(uuid.UUID(int=8))) + frame(b"B", sound), b"another series"),
        (hello() + frame(b"B", forged(sound, end_index=2**40)), b"do not match its header"),
        (hello() + frame(b"B", bomb()), b"R"),
    ]
    record(tmp_path / "a", 2)
    async with listening(tmp_path / "plant") as (folder, address):
        tracemalloc.start()
        for data, reason in cases:
            assert reason in await answer_to(address, data)
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        await send(tmp_path / "a", address)
    assert peak_bytes < 10_000_000
    assert folder.counters["refused_connections"] == len(cases)
    assert sorted(os.listdir(tmp_path)) == ["a", "plant"]
    assert os.listdir(tmp_path / "plant") == ["mill7"]


async def test_unfinished_large_frames_hold_neither_memory_nor_other_senders(tmp_path):
    record(tmp_path / "a", 2, size=40_000)
    start = hello() + b"B" + struct.pack("<I", 60_000_000) + bytes(3_000_000)
    async with listening(tmp_path / "plant") as (_, address), contextlib.AsyncExitStack() as stack:
        tracemalloc.start()
        for _ in range(12):
            await (await stack.enter_async_context(await dial(address))).send_all(start)
        held_bytes = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert (await send(tmp_path / "a", address)).index == 80_000
    assert held_bytes < 15_000_000


async def test_idle_connections_make_room_for_a_sender(tmp_path, monkeypatch):
    monkeypatch.setattr(_server, "MAX_STRANGERS", 4)
    record(tmp_path / "a", 1)
    async with listening(tmp_path / "plant") as (_, address), contextlib.AsyncExitStack() as stack:
        idle = [await stack.enter_async_context(await dial(address)) for _ in range(20)]
        assert b"no HELLO" in await idle[0].receive_some()
        assert (await send(tmp_path / "a", address)).index == 300


async def test_silence_ends_a_connection_at_either_end(tmp_path, monkeypatch):
    record(tmp_path / "a", 1)
    async with listening(tmp_path / "plant") as (_, address), await dial(address) as stream:
        await stream.send_all(hello())
        assert (await stream.receive_some()).startswith(frame(b"A", bytes(8)))
        monkeypatch.setattr(_channel, "SILENCE_SECONDS", 0.1)
        with contextlib.suppress(trio.BrokenResourceError):
            await stream.send_all(frame(b"P", b""))  # ends the wait that began with the long limit
            assert b"R" not in b"".join([part async for part in stream])
        monkeypatch.setattr(_server, "HELLO_SECONDS", 0.1)
        assert b"no HELLO" in await answer_to(address, b"")
    async with text_listener() as (address, _):
        with pytest.raises(taktlog.TaktlogError, match="nothing came for"):
            await send(tmp_path / "a", address)


class Received(bytearray):
    ended = False


@contextlib.asynccontextmanager
async def text_listener(port=0, half_close=False):
    """Gives its address, and what came on each connection."""
    connections = []

    async def read(stream):
        connections.append(received := Received())
        if half_close:
            await stream.send_eof()
        with contextlib.suppress(trio.BrokenResourceError):
            async for part in stream:
                received += part
        received.ended = True

    listeners = await trio.open_tcp_listeners(port, host="127.0.0.1")
    async with listeners[0], running(trio.serve_listeners, read, listeners):
        yield f"127.0.0.1:{listeners[0].socket.getsockname()[1]}", connections


@pytest.mark.parametrize("half_close", [False, True])
async def test_json_lines(tmp_path, half_close):
    record(tmp_path / "a", 3)
    async with text_listener(half_close=half_close) as (address, connections):
        await exporter("socket", address=address, format="jsonl").run(feed_of(tmp_path / "a"))
        await wait_until(lambda: connections and connections[0].count(b"\n") == 900)
    lines = [json.loads(line) for line in connections[0].splitlines()]
    assert lines[0].pop("time") == "2001-09-09T01:46:40.000000000Z"
    assert [{k: v for k, v in x.items() if k != "time"} for x in lines] == contents(tmp_path / "a")


async def test_blocks_conform(tmp_path):
    async with listening(tmp_path) as (_, address):
        sender = exporter("socket", address=address, machine="m")
        await check_exporter(sender, lambda: contents(tmp_path / "m"), exactly_once=True)


@pytest.mark.parametrize("form", ["jsonl", "csv"])
async def test_text_conforms(form):
    async def received():
        await wait_until(lambda: connections and all(c.ended for c in connections))
        lines = [line for c in connections for line in c.decode().splitlines(keepends=True)]
        if form == "jsonl":
            return map(json.loads, lines)
        return [row for row in csv.DictReader(lines) if row["index"] != "index"]

    async with text_listener() as (address, connections):
        await check_exporter(exporter("socket", address=address, format=form), received)


async def test_csv_has_a_header_for_each_connection_and_each_schema(tmp_path):
    record(tmp_path / "a", 1, size=2)
    with taktlog.SeriesWriter(tmp_path / "a", "raw") as writer:
        writer.append(taktlog.Batch.of(taktlog.Schema({"x": "INT"}), {}, time_ns=[0], index=2))
    async with text_listener() as (address, connections):
        await exporter("socket", address=address, format="csv").run(feed_of(tmp_path / "a"))
        await wait_until(lambda: connections and connections[0].count(b"\n") == 5)
    rows = list(csv.reader(connections[0].decode().splitlines()))
    assert [row[0] for row in rows] == ["index", "0", "1", "index", "2"]
    assert rows[3] == ["index", "time", "time_ns", "cycle", "x"]


async def test_text_sent_to_a_listener_that_has_gone_is_sent_again(tmp_path):
    port, writer = free_port(), taktlog.SeriesWriter(tmp_path / "a", "raw")
    writer.append(records(0, 5))
    feed = feed_of(tmp_path / "a", live=True)
    sender = exporter("socket", address=f"127.0.0.1:{port}", format="jsonl")
    async with running(taktlog.deliver, sender, feed):
        async with text_listener(port) as (_, first):
            await wait_until(lambda: feed.index == 5 and first and first[0].count(b"\n") == 5)
        writer.append(records(5, 5))
        await wait_until(lambda: feed.context.alarms)
        async with text_listener(port) as (_, second):
            await wait_until(lambda: second and second[0].count(b"\n") == 5)
    writer.close()
    assert [json.loads(line)["index"] for line in second[0].splitlines()] == [5, 6, 7, 8, 9]
