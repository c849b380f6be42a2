"""The block protocol's codec, and the settings of both its ends."""

import contextlib
from pathlib import Path
from uuid import UUID

import hypothesis.strategies as st
import pytest
import trio
import trio.testing
from hypothesis import given

import taktlog
from taktlog.collector import Folder, Origin
from taktlog_plugins.socket import _wire
from taktlog_plugins.socket._channel import Channel, Hangup
from taktlog_plugins.socket._session import Session
from taktlog_plugins.socket._wire import Hello, Kind, ProtocolError

VERSION_1 = (Path(__file__).parent / "fleet_v1" / "socket.bin").read_bytes()
names = st.text(st.characters(categories=["L", "N"]), min_size=1, max_size=50)
json_like = st.text('{}[]":,0123456789 machineseriesuuidtoken\\').map(str.encode)


@pytest.mark.parametrize("step", [1, len(VERSION_1)])
async def test_a_recorded_version_1_connection_is_still_understood(tmp_path, step):
    near, far = trio.testing.memory_stream_pair()
    channel = Channel(far)

    async def speak():
        for start in range(0, len(VERSION_1), step):
            await near.send_all(VERSION_1[start : start + step])
        await near.send_eof()

    async with Folder(tmp_path).open() as folder, trio.open_nursery() as nursery:
        nursery.start_soon(speak)
        _wire.check_opening(await channel.receive(8))
        hello = Hello.parse(await channel.receive((await channel.receive_header(Kind.HELLO))[1]))
        with pytest.raises(Hangup):
            await Session(channel, folder, hello.origin, "test", trio.CapacityLimiter(1)).run()
    assert hello == Hello(Origin("Fräse 7", "monitor.verdicts", UUID(int=7)), "sesame")
    assert taktlog.open(tmp_path / "Fräse 7")["monitor.verdicts"].read().index.tolist() == [5, 6, 7]
    answers = await near.receive_some()
    assert answers.startswith(b"A\x08\0\0\0" + bytes(8))
    assert answers.endswith(b"A\x08\0\0\0\x08" + bytes(7))


@given(names, names, st.uuids(), st.none() | st.text(max_size=1024))
def test_a_hello_comes_through(machine, series, uuid, token):
    data = (hello := Hello(Origin(machine, series, uuid), token)).encode()
    assert _wire.parse_header(data[:5], [Kind.HELLO]) == (Kind.HELLO, len(data) - 5)
    assert Hello.parse(data[5:]) == hello


@given(st.binary() | json_like)
def test_anything_else_is_a_protocol_error(payload):
    with pytest.raises(ProtocolError):
        Hello.parse(payload)


@pytest.mark.parametrize(
    "fields",
    [
        '"machine": 7, "series": "s"',
        '"machine": "\\ud800", "series": "s"',
        '"machine": "m", "series": null',
        '"machine": "m", "series": "s", "token": ["x"]',
    ],
)
def test_a_hello_of_the_wrong_types(fields):
    with pytest.raises(ProtocolError):
        Hello.parse(f'{{"uuid": "{UUID(int=1)}", {fields}}}'.encode())


@given(st.sampled_from([b"B", b"P", b"A", b"x"]), st.binary(min_size=4, max_size=4))
def test_no_header_announces_more_than_a_block(code, size):
    with contextlib.suppress(ProtocolError):
        kind, size = _wire.parse_header(code + size, [Kind.BLOCK, Kind.PING])
        assert kind.value in b"BP" and size <= taktlog.Block.MAX_BYTES


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"address": "collector"}, "address: .* write HOST:PORT"),
        ({"address": "tcp://127.0.0.1:9100"}, "address: .* names no host"),
        ({"address": "127.0.0.1:0"}, "address: nothing listens on port 0"),
        ({"format": "xml"}, "format: .* blocks, jsonl, csv"),
        ({"machine": "../x"}, "machine: '../x' cannot name a machine"),
        ({"format": "csv", "token": "x"}, "token: csv has no place for it"),
        ({"token": ""}, "token: a token is one line"),
        ({"token_file": "none"}, "token_file: .*none: cannot read it"),
        ({"ca": __file__}, "ca: .* holds no certificate"),
        ({"key": __file__}, "cert: a key needs its certificate"),
        ({"cert": __file__}, "cert: .* are not a certificate and its key"),
    ],
)
def test_check_names_the_setting(tmp_path, settings, message):
    deployment = taktlog.Deployment(
        plugins=["sd", "socket", "machine"],
        cycle={"period": "1ms"},
        sources=[{"type": "machine"}],
        series=[{"name": "raw", "storage": {"type": "sd", "path": "store"}}],
        exporters=[{"type": "socket", "address": "127.0.0.1:9100", **settings}],
        folder=tmp_path,
    )
    with pytest.raises(taktlog.InputError, match=message):
        deployment.check()
