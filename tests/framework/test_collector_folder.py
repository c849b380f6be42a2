"""The collector's folder, and the command around it."""

import json
import socket
import subprocess
import sys
from pathlib import Path
from uuid import UUID

import numpy as np
import pytest
import trio

import taktlog
from taktlog._cli.collect import collect
from taktlog.collector import Folder, Gap, Origin
from tests.exporting import ramp, stored

ORIGIN = Origin("mill7", "raw", UUID(int=1))


def block(first, end, origin=ORIGIN):
    schema, index = taktlog.Schema({"x": "LINT"}), range(first, end)
    noise = np.random.default_rng(first).integers(0, 2**62, len(index))
    batch = taktlog.Batch.of(schema, {"x": noise}, time_ns=index, index=first)
    return taktlog.Block.encode(batch, origin.uuid)[0]


@pytest.mark.parametrize(
    "name", ["", ".", "..", "../x", "/x", "a\\b", ".nats", " a", "a\n", "é" * 101]
)
def test_a_machine_s_name_is_one_plain_folder(name):
    with pytest.raises(taktlog.InputError, match="cannot name a machine"):
        Origin(name, "raw", ORIGIN.uuid)


@pytest.mark.parametrize("name", ["", "..", "../x", "a/../../x", "/x", "..\\x", "x" * 201])
def test_a_series_name_leads_nowhere(name):
    with pytest.raises(taktlog.InputError):
        Origin("mill7", name, ORIGIN.uuid)


async def test_a_block_cannot_overtake_but_may_follow_dropped_records(tmp_path):
    async with Folder(tmp_path).open() as folder:
        assert await folder.append(ORIGIN, block(0, 10), after=0) == 10
        with pytest.raises(Gap) as raised:
            await folder.append(ORIGIN, block(25, 30), after=20)
        assert raised.value.next_index == 10
        assert await folder.append(ORIGIN, block(5, 20), after=5) == 10
        assert await folder.append(ORIGIN, block(25, 30), after=20) == 5
        assert await folder.append(ORIGIN, block(0, 10), after=0) == 0
    info = taktlog.open(tmp_path / "mill7")["raw"].info()
    assert (info["records"], info["dropped_records"], info["live"]) == (25, 5, False)
    assert (folder.counters["records"], folder.counters["repeated_records"]) == (25, 15)


async def test_more_series_than_open_files_allow(tmp_path, monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (12, 12))
    origins = [Origin("mill7", "raw", UUID(int=number)) for number in range(5)]

    async def send(origin):
        for first in range(3):
            await folder.append(origin, block(first, first + 1, origin), after=first)

    async with Folder(tmp_path).open() as folder:
        async with trio.open_nursery() as nursery:
            for origin in origins[:-1]:
                nursery.start_soon(send, origin)
        await send(origins[-1])
        infos = taktlog.open(tmp_path / "mill7").info()["series"]
    assert [info["records"] for info in infos] == [3] * 5
    assert sum(info["live"] for info in infos) == 2


async def test_contacts_are_written_and_idle_series_closed(tmp_path, mock_clock):
    async with Folder(tmp_path).open() as folder:
        await folder.append(ORIGIN, block(0, 1), after=0)
        folder.note_contact("mill7", "nats", "TAKTLOG_1", time_ns=20)
        folder.note_contact("mill7", "nats", "TAKTLOG_1", time_ns=10)
        folder.note_contact("without a store", "socket", "127.0.0.1:1")
        while taktlog.open(tmp_path / "mill7")["raw"].marks().live:
            mock_clock.jump(5)
            await trio.lowlevel.checkpoint()
        assert json.loads((tmp_path / "mill7/contact.json").read_text()) == {
            "version": 1,
            "machine": "mill7",
            "time_ns": 20,
            "peer": "TAKTLOG_1",
            "via": "nats",
        }
        assert await folder.next_index(ORIGIN) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["mill7"]


async def test_each_series_is_held_to_the_size_limit(tmp_path):
    async with Folder(tmp_path, max_size_bytes=64_000).open() as folder:
        for first in range(0, 10_000, 500):
            await folder.append(ORIGIN, block(first, first + 500), after=first)
    info = taktlog.open(tmp_path / "mill7")["raw"].info()
    assert info["first_index"] > 0 and info["bytes"] <= 64_000


LOOPBACK, NATS = {"listen": "127.0.0.1:0"}, {"nats": "nats://127.0.0.1:1"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give one of --listen"),
        (LOOPBACK | NATS, "give one of --listen"),
        ({"listen": "9100x"}, "--listen: .* is not an address"),
        ({"listen": "0.0.0.0:0"}, "--listen: .* needs TLS .* and a token .* --insecure"),
        ({"listen": "0.0.0.0:0", "token": "sesame"}, "needs TLS"),
        (LOOPBACK | {"key": __file__}, "--cert: TLS needs the server's certificate"),
        (LOOPBACK | {"share": "1/2"}, "--share: does not go with --listen"),
        (LOOPBACK | {"max_size": "much"}, "--max-size: .* is not a size"),
        (LOOPBACK | {"max_age": "1ms"}, "--max-age: must be at least"),
        ({"nats": ","}, "--nats: name at least one server"),
        (NATS | {"share": "0/2"}, "--share: '0/2' is no share"),
        (NATS | {"machines": "mill*"}, "--machines: there are no wildcards"),
        (NATS | {"insecure": True}, "--insecure: does not go with --nats"),
    ],
)
def test_the_command_names_the_option_at_fault(tmp_path, options, message):
    with pytest.raises(taktlog.InputError, match=message):
        collect(tmp_path / "plant", **options)


RECEIVERS = """
import pathlib, attrs, taktlog
from taktlog import collector

@attrs.frozen(kw_only=True)
class Stick(collector.Security, collector.Receiver):
    store: pathlib.Path
    machine: str
    series: tuple[str, ...] = ("raw",)
    skip: int = 0
    pause_ns: int = 0

    async def run(self, folder):
        print(self.read_token(), self.pause_ns)
        for series in map(taktlog.open(self.store).get, self.series):
            origin = collector.Origin(self.machine, series.name, series.uuid)
            for block in series.blocks(first_index=self.skip):
                await folder.append(origin, block, 0)

@taktlog.hookimpl
def taktlog_receivers():
    return {"stick": Stick, "idle": collector.Receiver}
"""


@pytest.fixture
def stick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "carrying.py").write_text(RECEIVERS)
    stored("7", ramp(0, 5), name="a")
    return {"receiver": "carrying.py:stick", "settings": ["store=7", "machine=7", 'series=["a"]']}


def test_any_plugin_s_receiver_can_be_chosen(cli, stick, tmp_path):
    settings = [f"--set={text}" for text in (*stick["settings"], "skip=1", "pause=2s")]
    done = cli("collect", "--receiver", stick["receiver"], *settings, "--token=t", "--into=plant")
    assert done.stdout.startswith("t 2000000000\ncollected 5 records")
    assert len(taktlog.open(tmp_path / "plant/7")["a"].read()) == 5


def test_a_token_in_the_environment_gives_way_to_one_that_is_named(stick, monkeypatch, capsys):
    monkeypatch.setenv("TAKTLOG_TOKEN", "ambient")
    Path("token").write_text("named")
    for options, token in [({}, "ambient"), ({"token_file": Path("token")}, "named")]:
        collect(Path("plant"), **stick, **options)
        assert capsys.readouterr().out.split()[0] == token


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"receiver": "csv"}, 'plugin "csv" has no receiver'),
        ({"receiver": "carrying.py"}, "write --receiver carrying.py:TYPE; .*stick"),
        ({"settings": ["store"]}, "write it as KEY=VALUE"),
        ({"settings": ["store=7"]}, 'missing key "machine"'),
        ({"settings": ["stor=7"]}, '--set stor: unknown key; did you mean "store"'),
        ({"settings": ["store=7", "machine=m", "skip=few"]}, "--set skip: expected a whole"),
        ({"settings": ["token=a"], "token": "b"}, "--set token: --token is given as well"),
        ({"share": "1/2"}, "--share: does not go with --receiver carrying.py:stick"),
    ],
)
def test_mistakes_in_choosing_a_receiver(stick, options, message):
    with pytest.raises(taktlog.InputError, match=message):
        collect(Path("plant"), **stick | options)
    assert not Path("plant").exists()


def test_a_file_in_the_way_and_a_port_in_use(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(taktlog.InputError, match="file: cannot be a folder"):
        collect(tmp_path / "file", **LOOPBACK)
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(taktlog.TaktlogError, match="already in use"),
    ):
        collect(tmp_path, listen=f"127.0.0.1:{taken.getsockname()[1]}")


def test_the_plugins_bring_nothing_heavy_into_the_control_process():
    code = (
        "import sys, taktlog; taktlog.Plugins(['socket', 'nats']);"
        "print({'trio', 'numpy', 'nats', 'ssl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
