"""Groups, and the server's limits."""

import itertools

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
from taktlog_plugins.opc import _session


def parameters(count):
    return [f"/Channel/Parameter/R[u1,{row}]" for row in range(1, count + 1)]


async def test_each_group_has_its_own_rate_deadband_and_mode():
    groups = [
        {
            "name": "revised",
            "items": [f"{COUNTER} | all"],
            "update_rate": "200ms",
            "sampling": "1ms",
        },
        {"items": [f"{COUNTER} | coarse"], "deadband": 3},
        {"items": [f"{COUNTER} | share | range=0..100", f"{COUNTER} | unranged"], "deadband": "3%"},
        {"items": [f"{PROGRAM} | polled"], "subscribed": False},
        {"items": [SPEED], "active": False},
    ]
    async with emulated() as control, acquiring(control.url, group=groups) as port:
        names = ("all", "coarse", "share", "unranged", "polled")
        await wait_until(lambda: all(len(history(port, name)) >= 4 for name in names))
    assert port.figures["update_rates_ns"]["revised"] == 250_000_000
    assert is_unbroken(history(port, "all")) and is_unbroken(history(port, "unranged"))
    for name in ("coarse", "share"):
        assert all(3 < b - a < 5 for a, b in itertools.pairwise(history(port, name)))
    assert SPEED in types(port) and not history(port, SPEED)


async def test_types_are_known_before_the_first_update():
    array = "/Channel/MachineAxis/name[u1,1,#3]"
    items = [array, "/Plc/M5.0", "i=2258"]
    async with emulated() as control, acquiring(control.url, items=items) as port:
        await wait_until(lambda: port.updates)
        declared = types(port)
        await wait_until(lambda: array in port.values)
    assert list(declared.values())[:5] == ["ARRAY[0..2] OF STRING", "BOOL", "LINT", "DWORD", "LINT"]
    assert port.values[array] == ["X1", "Y1", "Z1"]
    assert port.values[f"{array}.time_ns"] > 1.7e18


async def test_requests_keep_to_the_stated_limits():
    items = parameters(230)
    async with emulated() as control:
        async with acquiring(control.url, items=items, update_rate="1s") as port:
            await wait_until(lambda: all(item in port.values for item in items))
        assert control.counters["oversized_requests"] == 0


async def test_a_request_that_is_refused_as_too_large_is_halved(monkeypatch):
    monkeypatch.setitem(_session._LIMITS, "read", "MaxNodesPerWrite")  # states far too much
    items = parameters(230)
    async with emulated() as control:
        async with acquiring(control.url, items=items, update_rate="1s") as port:
            await wait_until(lambda: all(item in port.values for item in items))
        assert control.counters["oversized_requests"] == 2


async def test_items_past_the_controls_sample_rate_fail_alone(caplog):
    items = parameters(52)
    async with emulated() as control, acquiring(control.url, items=items) as port:
        await wait_until(lambda: items[49] in port.values and port.figures.get("unreadable"))
    assert port.figures["unreadable"] == items[50:]
    assert "BadTooManyMonitoredItems" in caplog.text


async def test_a_group_past_the_controls_subscriptions_fails_alone():
    items = parameters(6)
    groups = [{"items": [item]} for item in items]
    async with emulated() as control, acquiring(control.url, group=groups) as port:
        await wait_until(lambda: items[4] in port.values and port.figures.get("unreadable"))
    assert port.figures["unreadable"] == items[5:]
