"""Logins, encryption and pinning. A relay of the test's own shows what travels."""

import contextlib
import copy
import datetime
import functools
import logging
import stat

import pytest
import trio
from asyncua.common.connection import SecureConnection

from integration.opc_rig import COUNTER, PROGRAM, acquiring, emulated, history, is_unbroken
from taktlog.testing import wait_until
from taktlog_plugins.opc import _connection
from taktlog_plugins.opc._certificates import keep_identity
from tests.support import free_port

LOGIN = ("recorder", "open-sesame")
SECURE = {"user": "recorder", "security": "Basic256Sha256", "items": [PROGRAM]}


@pytest.fixture(autouse=True)
def password(monkeypatch, caplog):
    monkeypatch.setenv("TAKTLOG_OPC_PASSWORD", LOGIN[1])
    caplog.set_level(logging.DEBUG)
    yield
    assert not [record for record in caplog.get_records("call") if LOGIN[1] in record.getMessage()]


@contextlib.asynccontextmanager
async def relayed(url, delay_seconds=0):
    """Gives another URL for the server, and the bytes that pass. Requests can be delayed."""
    seen = bytearray()

    async def forward(source, sink, delay_seconds):
        with contextlib.suppress(trio.BrokenResourceError, trio.ClosedResourceError):
            async for data in source:
                seen.extend(data)
                await trio.sleep(delay_seconds)
                await sink.send_all(data)
        await sink.aclose()

    async def relay(client):
        server = await trio.open_tcp_stream("127.0.0.1", int(url.rpartition(":")[2]))
        async with server, trio.open_nursery() as nursery:
            nursery.start_soon(forward, client, server, delay_seconds)
            nursery.start_soon(forward, server, client, 0)

    async with trio.open_nursery() as nursery:
        [listener] = await nursery.start(
            functools.partial(trio.serve_tcp, relay, 0, host="127.0.0.1")
        )
        yield f"opc.tcp://127.0.0.1:{listener.socket.getsockname()[1]}", seen
        nursery.cancel_scope.cancel()


async def outcome(url, folder, **settings):
    """The program's name, or the alarm that comes in its place."""
    async with acquiring(url, folder, **{"items": [PROGRAM]} | settings) as port:
        return await wait_until(lambda: port.values.get(PROGRAM) or "".join(port.alarms.values()))


async def test_an_encrypted_login_shows_neither_password_nor_values(tmp_path):
    async with emulated(login=LOGIN, encryption=True) as control:
        async with relayed(control.url) as (url, seen), acquiring(url, tmp_path, **SECURE) as port:
            await wait_until(lambda: port.values)
            async with control.fault("cut"):
                await wait_until(lambda: not port.values)
            await wait_until(lambda: port.values)
            assert control.sessions == 1
        await wait_until(lambda: control.sessions == 0)
    assert b"open-sesame" not in seen and b"S_PIECE" not in seen
    key = tmp_path / "opc-certificates" / "client-key.der"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600


@pytest.mark.parametrize("security", ["None", "Basic256Sha256"])
async def test_renewing_the_channel_loses_nothing_when_the_servers_clock_is_behind(
    tmp_path, monkeypatch, security
):
    """On a slow link, answers under the old token still come after the new one is in use."""
    tokens, grant = [], SecureConnection.open

    def grant_a_minute_a_day_ago(channel, parameters, server):
        parameters.RequestedLifetime = 60_000
        answer = copy.deepcopy(grant(channel, parameters, server))
        answer.SecurityToken.CreatedAt -= datetime.timedelta(days=1)
        tokens.append(parameters.RequestType.name)
        return answer

    monkeypatch.setattr(SecureConnection, "open", grant_a_minute_a_day_ago)
    monkeypatch.setattr(_connection, "_RENEW_AT_SHARE", 0.005)  # so no key expires on a busy host
    settings = {"items": [COUNTER], "security": security, "stale_after": "1s"}
    async with (
        emulated(encryption=security != "None") as control,
        relayed(control.url, 0.05) as (url, _),
        acquiring(url, tmp_path, **settings) as port,
    ):
        await wait_until(lambda: tokens.count("Renew") >= 6)
        before = len(history(port, COUNTER))
        await wait_until(lambda: len(history(port, COUNTER)) >= before + 2)
        assert (port.counters, port.alarms, control.counters["sessions"]) == ({}, {}, 1)
    assert is_unbroken(sorted(set(history(port, COUNTER))))  # a stall makes it repeat a value


async def test_a_password_goes_in_clear_only_when_allowed(tmp_path):
    async with emulated(login=LOGIN) as control, relayed(control.url) as (url, seen):
        assert "would travel in clear" in await outcome(url, tmp_path, user="recorder")
        assert b"open-sesame" not in seen
        allowed = await outcome(url, tmp_path, user="recorder", allow_clear_password=True)
        assert allowed == "_N_S_PIECE_MPF" and b"open-sesame" in seen
        await wait_until(lambda: control.sessions == 0)


async def test_a_server_may_have_just_the_password_encrypted(tmp_path):
    (tmp_path / "secret").write_text(f"{LOGIN[1]}\r\n", encoding="utf-16")
    settings = {"user": "recorder", "password_env": "UNSET", "password_file": "secret"}
    async with emulated(login=LOGIN, encryption=True) as cnc, relayed(cnc.url) as (url, seen):
        assert await outcome(url, tmp_path, **settings) == "_N_S_PIECE_MPF"
    assert b"open-sesame" not in seen


async def test_refusals_say_what_to_do(tmp_path):
    async with emulated(login=("recorder", "another")) as control:
        wrong = await outcome(control.url, tmp_path, user="recorder", allow_clear_password=True)
        assert "check the user and the password" in wrong
        assert "some items cannot be read" in await outcome(control.url, tmp_path)
        assert "does not offer the security" in await outcome(control.url, tmp_path, **SECURE)
        await wait_until(lambda: control.sessions == 0)


@pytest.mark.parametrize("security", ["Basic256Sha256", "None"])
async def test_only_the_pinned_server_gets_the_password(tmp_path, security):
    listen, settings = f"127.0.0.1:{free_port()}", SECURE | {"security": security}
    keep_identity(tmp_path / "real", "sinumerik")
    pinned = settings | {"server_certificate": "real/sinumerik.der"}
    serve = functools.partial(emulated, listen=listen, login=LOGIN, encryption=True)
    async with serve(certificates=tmp_path / "real") as control:
        assert await outcome(control.url, tmp_path, **pinned) == "_N_S_PIECE_MPF"
        assert await outcome(control.url, tmp_path, **settings) == "_N_S_PIECE_MPF"  # first use
    async with serve() as control:
        assert "is not the pinned one" in await outcome(control.url, tmp_path, **pinned)
        assert "is not the pinned one" in await outcome(control.url, tmp_path, **settings)
