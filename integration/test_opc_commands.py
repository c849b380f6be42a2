"""`taktlog opc`."""

import pytest

import taktlog
from integration.opc_rig import PROGRAM, command, emulated
from taktlog.testing import wait_until
from tests.support import free_port


async def test_what_browse_prints_is_a_list_that_check_reads(tmp_path, capsys):
    async with emulated() as control:
        await command("browse", control.url)
        listing = capsys.readouterr().out
        (tmp_path / "items.txt").write_text(listing)
        await command("check", control.url, tmp_path / "items.txt")
        await wait_until(lambda: control.sessions == 0)
    assert "\n/Channel/Spindle/actSpeed\n" in listing
    assert "DriveVsa" not in listing and "ServerStatus" not in listing
    assert "/Bag/State/opMode UINT Good 2" in " ".join(capsys.readouterr().out.split())


async def test_browse_starts_at_a_node_and_stops_at_a_depth(capsys):
    async with emulated() as control:
        await command("browse", control.url, "/Bag")
        assert capsys.readouterr().out.endswith("/Bag/State/opMode\n/Bag/State/readyActive\n")
        await command("browse", control.url, "--depth", 2)
        assert capsys.readouterr().out.endswith("# stopped at depth 2\n")
        with pytest.raises(taktlog.InputError, match='no node "/Nothing"'):
            await command("browse", control.url, "/Nothing")


async def test_read_shows_every_item_before_it_fails(capsys):
    async with emulated() as control, control.fault("garble", PROGRAM):
        with pytest.raises(taktlog.TaktlogError, match="2 of 3 items cannot be read"):
            await command("read", control.url, "/Typo", "nsu=urn:none;i=1", PROGRAM)
    _, typo, foreign, program = capsys.readouterr().out.splitlines()
    assert "BadNodeIdUnknown" in typo
    assert 'no namespace "urn:none"' in foreign
    assert "STRING" in program and program.endswith('Fr\ufffdser \ufffd20"')


async def test_a_plain_name_on_another_makers_server_gets_advice(capsys):
    async with emulated() as control:
        with pytest.raises(taktlog.TaktlogError, match="1 of 1 items"):
            await command("read", control.url, "Speed", "--namespace", "urn:none")
    assert "write a node id, or set the namespace" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("url", "options", "status", "message"),
    [
        ("opc.tcp://127.0.0.1:{port}", [], 1, "Connection refused"),
        ("http://127.0.0.1:{port}", [], 2, "URL: not an OPC UA address"),
        ("127.0.0.1:{port}", ["--security", "Basic128"], 2, "--security: "),
        ("127.0.0.1:{port}", ["--user", "me"], 2, "TAKTLOG_OPC_PASSWORD"),
    ],
)
async def test_mistakes_get_one_clear_error(monkeypatch, url, options, status, message):
    monkeypatch.delenv("TAKTLOG_OPC_PASSWORD", raising=False)
    with pytest.raises(taktlog.TaktlogError, match=message) as caught:
        await command("read", url.format(port=free_port()), PROGRAM, *options)
    assert (2 if isinstance(caught.value, taktlog.InputError) else 1) == status
