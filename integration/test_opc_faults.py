"""The source meets each of the emulator's faults, and never needs a restart."""

import contextlib
import random

import pytest
import trio
from asyncua import ua

from integration.opc_rig import (
    COUNTER,
    PROGRAM,
    SPEED,
    acquiring,
    emulated,
    history,
    is_unbroken,
    types,
)
from taktlog.testing import wait_until
from taktlog_emulators.sinumerik import _sampling
from taktlog_emulators.sinumerik._faults import ITEM_FAULTS, SERVER_FAULTS
from tests.support import free_port

ITEMS = [COUNTER, PROGRAM]


async def flowing(port, changes=2):
    target = len(history(port, COUNTER)) + changes
    await wait_until(lambda: len(history(port, COUNTER)) >= target and PROGRAM in port.values)


@contextlib.asynccontextmanager
async def recording(**settings):
    async with emulated() as control, acquiring(control.url, **{"items": ITEMS} | settings) as port:
        await flowing(port)
        yield control, port


async def test_it_starts_while_the_server_is_down_and_leaves_no_session():
    address = f"127.0.0.1:{free_port()}"
    async with contextlib.AsyncExitStack() as later:
        async with acquiring(f"opc.tcp://{address}", items=ITEMS) as port:
            assert "Connection refused" in await wait_until(lambda: port.alarms.get("connection"))
            control = await later.enter_async_context(emulated(listen=address))
            await flowing(port, 5)
            assert (port.alarms, port.counters, control.sessions) == ({}, {}, 1)
        await wait_until(lambda: control.sessions == 0)
        assert control.counters["writes"] == 0
    assert is_unbroken(history(port, COUNTER))


@pytest.mark.parametrize("kind", ["cut", "expire", "restart", "freeze"])
async def test_an_outage_shows_as_absent_values_and_ends_by_itself(kind):
    settings = {"timeout": "2s"} if kind == "freeze" else {}
    async with recording(**settings) as (control, port):
        before, outages = len(port.updates), port.counters.get("outages", 0)
        async with control.fault(kind):
            await wait_until(lambda: port.counters.get("outages", 0) > outages)
        assert any(update.get(PROGRAM, 0) is None for update in port.updates[before:])
        await flowing(port)
        await wait_until(lambda: port.figures["connection"] == "online" and not port.alarms)
        await wait_until(lambda: control.sessions == 1)


async def test_cuts_do_not_use_up_the_five_sessions():
    async with recording() as (control, port):
        for _ in range(6):
            async with control.fault("cut"):
                await wait_until(lambda: not port.values)
            await flowing(port, 1)
            assert control.sessions == 1
        assert control.counters["refused_sessions"] == 0


async def test_a_session_that_was_cut_is_closed_at_the_stop():
    async with emulated() as control:
        async with acquiring(control.url, items=ITEMS) as port:
            await flowing(port)
            async with control.fault("cut"):
                await wait_until(lambda: not port.values)
        await wait_until(lambda: control.sessions == 0)


async def test_every_spelling_follows_a_namespace_that_moves():
    spellings = [f"ns=2;s={PROGRAM}", f"nsu=SinumerikVarProvider;s={PROGRAM}"]
    async with recording(items=ITEMS + spellings) as (control, port):
        async with control.fault("restart"):
            await wait_until(lambda: not port.values)
        await flowing(port)
        assert [port.values[name] for name in spellings] == ["_N_S_PIECE_MPF"] * 2


@pytest.mark.parametrize("subscribed", [True, False])
async def test_an_unknown_item_is_named_once_and_retried(caplog, subscribed):
    async with emulated() as control, contextlib.AsyncExitStack() as later:
        async with control.fault("vanish", SPEED):
            source = acquiring(control.url, items=[*ITEMS, SPEED, "/Typo"], subscribed=subscribed)
            port = await later.enter_async_context(source)
            await flowing(port)
            assert port.figures["unreadable"] == [SPEED, "/Typo"]
            assert port.values[f"{SPEED}.status"] == ua.StatusCodes.BadNodeIdUnknown
        await wait_until(lambda: SPEED in port.values)
        async with control.fault("vanish", SPEED):
            await wait_until(lambda: SPEED not in port.values)
        await wait_until(lambda: SPEED in port.values)
        assert port.figures["unreadable"] == ["/Typo"]
    assert caplog.text.count('"/Typo"') == 1
    assert "outages" not in port.counters


async def test_an_item_that_vanishes_without_a_word_does_not_hold_its_value(monkeypatch):
    async with recording() as (control, port):
        monkeypatch.setattr(_sampling.SampledItems, "sample", lambda self: None)
        async with control.fault("vanish", PROGRAM):
            await wait_until(lambda: PROGRAM not in port.values)
        await wait_until(lambda: PROGRAM in port.values)


async def test_bad_is_absent_and_uncertain_is_marked():
    async with recording() as (control, port):
        async with control.fault("bad", PROGRAM), control.fault("uncertain", COUNTER):
            await wait_until(
                lambda: PROGRAM not in port.values and port.values[f"{COUNTER}.status"]
            )
            assert port.values[f"{PROGRAM}.status"] == ua.StatusCodes.BadSensorFailure
            assert port.values[f"{COUNTER}.status"] == ua.StatusCodes.UncertainSensorNotAccurate
        await flowing(port)
    assert is_unbroken(history(port, COUNTER))
    assert port.counters["bad_readings"] == 1
    assert port.counters["uncertain_readings"] >= 1


async def test_an_item_that_starts_bad_has_its_type_at_once():
    async with (
        emulated() as control,
        control.fault("bad", PROGRAM),
        acquiring(control.url, items=ITEMS) as port,
    ):
        await wait_until(lambda: port.updates)
        assert types(port)[PROGRAM] == "STRING"


async def test_lost_messages_are_republished():
    async with recording() as (control, port):
        async with control.fault("lose"):
            await wait_until(lambda: control.counters["withheld_messages"] >= 3)
        await wait_until(lambda: port.counters.get("republished_messages", 0) >= 3)
        await flowing(port)
    assert is_unbroken(history(port, COUNTER))


async def test_the_servers_overflow_is_counted():
    async with recording(update_rate="500ms", sampling="100ms", queue_size=2) as (_, port):
        await wait_until(lambda: port.counters.get("server_overflows"))
    assert 0x480 in history(port, f"{COUNTER}.status")


async def test_a_queue_that_would_lose_changes_unseen_is_reported(caplog):
    async with recording(update_rate="250ms", sampling="100ms", queue_size=1):
        await wait_until(lambda: "keeps only the last change" in caplog.text)


@pytest.mark.parametrize("faults", [8, pytest.param(120, marks=pytest.mark.soak)])
@pytest.mark.timeout(1200)
async def test_random_faults_leave_one_session_and_true_values(faults):
    choose = random.Random(faults)
    async with (
        emulated() as control,
        acquiring(control.url, items=ITEMS, timeout="2s") as port,
    ):
        for _ in range(faults):
            kind = choose.choice(ITEM_FAULTS + SERVER_FAULTS)
            async with control.fault(kind, PROGRAM if kind in ITEM_FAULTS else None):
                await trio.sleep(choose.uniform(0, faults / 30))
            if choose.random() < 0.5:  # else the next fault strikes while it recovers
                await flowing(port)
        await flowing(port)
        await wait_until(lambda: port.values.get(PROGRAM) == "_N_S_PIECE_MPF" and not port.alarms)
        await wait_until(lambda: control.sessions == 1)
        assert control.counters["refused_sessions"] == 0
    counts = history(port, COUNTER)
    assert counts == sorted(counts)
