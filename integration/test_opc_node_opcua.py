"""Against node-opcua, which shares no code with asyncua or the emulator."""

import itertools
import os
import shutil
import subprocess
from pathlib import Path

import pytest
import trio

import taktlog
from integration.opc_rig import acquiring, command, history, is_unbroken, types
from taktlog.testing import wait_until
from tests.support import ROOT, free_port, require

MODULES = ROOT / ".tools" / "node-opcua" / "node_modules"
COUNTER = "ns=2;s=Counter"
CONSTANTS = {
    "Boolean": ("BOOL", True),
    "SByte": ("SINT", -128),
    "Byte": ("USINT", 255),
    "Int16": ("INT", -(2**15)),
    "UInt16": ("UINT", 2**16 - 1),
    "Int32": ("DINT", -(2**31)),
    "UInt32": ("UDINT", 2**32 - 1),
    "Int64": ("LINT", -(2**63)),
    "UInt64": ("ULINT", 2**64 - 1),
    "Float": ("REAL", 1.5),
    "Double": ("LREAL", 0.1),
    "String": ("STRING", "Fräser"),
    "DateTime": ("LINT", taktlog.parse_time("2026-03-01T08:00:00.250Z")),
    "Guid": ("STRING", "72962b91-fa75-4ae6-8d28-b404dc7daf63"),
    "ByteString": ("STRING", "01ff"),
    "LocalizedText": ("STRING", "hello"),
    "NodeId": ("STRING", "ns=1;i=7"),
    "StatusCode": ("DWORD", 0x800A0000),
}


class NodeServer:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"

    def start(self, other_namespaces=0, token_ms=600_000):
        script = Path(__file__).with_name("node_opcua_server.js")
        self.process = subprocess.Popen(
            ["node", script, str(self.port), self.folder, str(other_namespaces), str(token_ms)],
            env=os.environ | {"NODE_PATH": str(MODULES), "XDG_CONFIG_HOME": str(self.folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert b"ready\n" in self.process.stdout, "node-opcua did not start"

    def kill(self):
        with self.process:
            self.process.kill()


async def reads_all_types(server, subscribed):
    items = [f"ns=2;s={name} | {name}" for name in CONSTANTS] + ["nsu=urn:plant;i=5 | array"]
    async with acquiring(server.url, items=items, subscribed=subscribed) as port:
        await wait_until(lambda: port.values.keys() >= {*CONSTANTS, "array"})
    assert {name: (types(port)[name], port.values[name]) for name in CONSTANTS} == CONSTANTS
    assert (types(port)["array"], port.values["array"]) == ("ARRAY[0..2] OF LREAL", [1, 2, 3])


async def gets_every_change_and_finds_the_range(server):
    groups = [{"items": [COUNTER]}, {"items": ["ns=2;s=Level | level"], "deadband": "0.001%"}]
    async with acquiring(server.url, group=groups, sampling="0s") as port:
        await wait_until(lambda: len(history(port, "level")) >= 4 and history(port, COUNTER)[40:])
    counts = history(port, COUNTER)
    assert counts == sorted(set(counts)) and is_unbroken(counts[1:])
    assert all(b - a > 10 for a, b in itertools.pairwise(history(port, "level")))


async def browses(server, capsys):
    await command("browse", server.url)
    listing = capsys.readouterr().out
    assert "ns=2;i=5 | alias=Plant.Numbered\n" in listing and "EURange" not in listing
    assert "ns=2;i=6 | alias=Plant.Counter.status_\n" in listing
    await command("read", server.url, "ns=2;s=String")
    assert '"Fräser"' in capsys.readouterr().out


async def logs_in_encrypted_and_survives_a_restart(server, folder):
    (folder / "password").write_text("wrong")
    login = {"user": "recorder", "password_file": "password", "security": "Basic256Sha256"}
    async with acquiring(server.url, folder, items=[COUNTER], **login) as port:
        assert "check the user" in await wait_until(lambda: port.alarms.get("connection"))
        (folder / "password").write_text("sésame", encoding="utf-8")
        await wait_until(lambda: COUNTER in port.values)
        server.kill()
        await wait_until(lambda: not port.values)
        await trio.to_thread.run_sync(server.start, 1)
        await wait_until(lambda: COUNTER in port.values)
        assert (port.counters["outages"], port.alarms) == (1, {})


@pytest.fixture
def server(tmp_path):
    require(shutil.which("node") and MODULES.is_dir(), "node-opcua (run .ci/install-node-opcua)")
    server = NodeServer(tmp_path / "pki")
    server.start()
    yield server
    server.kill()


async def test_reading_subscribing_encrypted_login_and_restart(server, tmp_path, capsys):
    """One test, because the server takes seconds to start."""
    await reads_all_types(server, subscribed=False)
    await reads_all_types(server, subscribed=True)
    await gets_every_change_and_finds_the_range(server)
    await browses(server, capsys)
    await logs_in_encrypted_and_survives_a_restart(server, tmp_path)


@pytest.mark.soak
async def test_a_recording_outlives_several_tokens(server, tmp_path):
    """This server, unlike the emulator, drops the keys of a token that has expired."""
    server.kill()
    server.start(token_ms=12_000)
    settings = {"items": [COUNTER], "security": "Basic256Sha256", "sampling": "0s"}
    async with acquiring(server.url, tmp_path, **settings) as port:
        await wait_until(lambda: history(port, COUNTER)[2000:] or port.alarms, 200)  # 40 s
    assert (port.counters, port.alarms) == ({}, {})
    assert is_unbroken(history(port, COUNTER)[1:])
