"""The messages on NATS, and the settings of both their ends."""

import base64
import contextlib
import json
import sys
from pathlib import Path
from uuid import UUID

import hypothesis.strategies as st
import pytest
from hypothesis import assume, given

import taktlog
from taktlog.collector import Origin
from taktlog_plugins.nats import _messages
from taktlog_plugins.nats._access import Server
from taktlog_plugins.nats._consumer import claim
from taktlog_plugins.nats._messages import Message

SAMPLES = Path(__file__).parent / "fleet_v1"
VERSION_1 = json.loads((SAMPLES / "nats.json").read_text())
BLOCK = taktlog.Block(base64.b64decode(VERSION_1["data"]))
names = st.text(st.characters(categories=["L", "P", "S"]) | st.sampled_from(". *>%"), min_size=1)


def test_a_version_1_message_is_still_understood_and_keeps_its_id():
    message = Message.parse(VERSION_1["subject"], VERSION_1["headers"], BLOCK.data)
    assert message.origin == Origin("Fräse 7", "monitor.verdicts", UUID(int=7))
    assert (message.after, message.block.decode().index.tolist()) == (2, [5, 6, 7])
    assert message.headers() == VERSION_1["headers"]


def test_a_consumer_s_name_is_kept_in_the_folder(tmp_path):
    def name():
        with claim(tmp_path, "TAKTLOG_0", []) as claimed:
            return claimed

    assert name() == name()
    [file] = (tmp_path / ".nats").iterdir()
    file.write_bytes((SAMPLES / "consumer.json").read_bytes())
    assert name() == "taktlog-0123456789abcdef"
    file.write_bytes(b"\xff damaged")
    assert name() == name() != "taktlog-0123456789abcdef"


@given(names, names, st.integers(0, 5))
def test_any_names_come_through_as_one_word_each(machine, series, after):
    try:
        origin = Origin(machine, series, BLOCK.uuid)
    except taktlog.InputError:
        assume(False)
    subject, headers = _messages.block_subject(9, origin), Message(origin, BLOCK, after).headers()
    message = Message.parse(subject, headers, BLOCK.data)
    assert (message.origin, message.after) == (origin, after)
    assert subject.count(".") == 3 and not set(subject) & set("*> \t")
    size = 12 + sum(len(name) + len(value) + 4 for name, value in headers.items())
    assert size + 3 * 18 <= _messages.header_bytes(origin)


@given(st.sampled_from(list(VERSION_1["headers"])), st.text(), st.none() | st.binary())
def test_a_changed_message_is_damage_or_holds_the_same_block(header, value, data):
    headers = {**VERSION_1["headers"], header: value}
    with contextlib.suppress(taktlog.DamageError):
        message = Message.parse(VERSION_1["subject"], headers, BLOCK.data if data is None else data)
        assert message.block.data == BLOCK.data and message.after <= BLOCK.first_index


def test_machines_spread_over_the_streams_as_they_always_did():
    streams = [_messages.stream_for(f"mill{number}", 16) for number in range(320)]
    assert streams[7] == 8
    assert all(10 <= streams.count(stream) <= 30 for stream in range(16))


def test_a_url_keeps_its_secrets_out_of_sight():
    server = Server.parse(" tls://u:p%40ss@[::1] ")
    assert (server.url, server.login) == ("tls://[::1]:4222", {"user": "u", "password": "p@ss"})
    assert Server.parse("sesame@localhost:1").login == {"token": "sesame"}
    with pytest.raises(taktlog.InputError) as raised:
        Server.parse("http://u:secret@localhost")
    assert "secret" not in str(raised.value) and "p@ss" not in repr(server)


def check(folder, **settings):
    taktlog.Deployment(
        plugins=["sd", "nats", "machine"],
        cycle={"period": "1ms"},
        sources=[{"type": "machine"}],
        series=[{"name": "raw", "storage": {"type": "sd", "path": "store"}}],
        exporters=[{"type": "nats", "servers": ["nats://127.0.0.1:4222"], **settings}],
        folder=folder,
    ).check()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"servers": []}, "servers: name at least one"),
        ({"servers": ["nats://127.0.0.1:port"]}, "servers: .* is not a server's URL"),
        ({"machine": "../x"}, "machine: '../x' cannot name a machine"),
        ({"replicas": 0}, "replicas: must be from 1 to 5"),
        ({"streams": 5000}, "streams: must be from 1 to 1024"),
        ({"max_age": "1ms"}, "max_age: must be at least"),
        ({"user": "mill"}, "password: a user and a password go together"),
        ({"credentials": "none.creds"}, "credentials: .* cannot read it"),
        ({"credentials": __file__}, "credentials: .* holds no user's NKey seed"),
    ],
)
def test_check_names_the_setting(tmp_path, settings, message):
    with pytest.raises(taktlog.InputError, match=message):
        check(tmp_path, **settings)


def test_without_nats_py_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nats", None)
    with pytest.raises(taktlog.InputError, match=r"pip install 'taktlog\[fleet\]'"):
        check(tmp_path)
