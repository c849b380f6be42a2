import json
import logging
import math
from datetime import UTC, datetime

import pytest
import trio
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary
from hypothesis import given
from hypothesis import strategies as st

from taktlog.testing import MemoryPort
from taktlog_plugins.opc._plugin import Opc
from taktlog_plugins.opc._subscription import skipped
from taktlog_plugins.opc._updates import Updates, split
from taktlog_plugins.opc._values import convert, to_time_ns


def updates_of(*lines, period_ns=None, **settings):
    source, port = Opc(url="127.0.0.1", items=lines, **settings), MemoryPort(period_ns=period_ns)
    items = source.plan_groups()[0].items
    return Updates(port, items, source.companions(items), source.stale_after_ns), port


def reading(value, status=0):
    return ua.DataValue(ua.Variant(value), ua.StatusCode(status))


@given(st.lists(st.sampled_from("abc")))
def test_splitting_keeps_every_reading_in_order_in_the_fewest_updates(names):
    updates = split((name, at) for at, name in enumerate(names))
    assert len(updates) == max(map(names.count, "abc"))
    for name in "abc":
        expected = [at for at, other in enumerate(names) if other == name]
        assert [update[name] for update in updates if name in update] == expected


@given(st.integers(1, 2**32 - 1) | st.integers(2**32 - 9, 2**32 - 1), st.integers(-20, 20))
def test_sequence_numbers_wrap_past_zero(expected, gap):
    assert skipped(expected, (expected + gap - 1) % (2**32 - 1) + 1) == gap


@pytest.mark.parametrize(
    ("variant", "expected"),
    [
        (ua.Variant(), (None, None)),
        (ua.Variant([], ua.VariantType.Double), (None, None)),
        (ua.Variant([[1, 2], [3, 4]], ua.VariantType.Int16), ("ARRAY[0..3] OF INT", [1, 2, 3, 4])),
        (ua.Variant(["a", None], ua.VariantType.String), ("ARRAY[0..1] OF STRING", ["a", ""])),
        (ua.Variant(ua.QualifiedName("q", 2)), ("STRING", "2:q")),
        (ua.Variant(ua.XmlElement("<a/>")), ("STRING", "<a/>")),
        (ua.Variant(ua.ExtensionObject(ua.NodeId(9, 2), b"\1\2")), ("STRING", "0102")),
        (ua.Variant(ua.Range(0.0, 1.5)), ("STRING", json.dumps({"Low": 0.0, "High": 1.5}))),
    ],
)
def test_values_that_are_not_plain_numbers(variant, expected):
    assert convert(variant) == expected


def test_the_times_that_mean_no_time_are_absent():
    assert to_time_ns(datetime(1970, 1, 1, 0, 0, 1, 5, UTC)) == 1_000_005_000
    assert to_time_ns(ua.get_win_epoch()) is to_time_ns(None) is None


async def test_literal_bytes_with_invalid_utf8_and_no_timestamp():
    updates, port = updates_of("a")
    wire = bytes.fromhex("01 0c 03000000 41e442")
    updates.take([("a", struct_from_binary(ua.DataValue, Buffer(wire)))])
    assert port.updates == [{"a": "A\ufffdB", "a.status": 0, "a.time_ns": None}]
    assert port.counters == {"invalid_texts": 1}


async def test_a_deadband_catches_a_drift_and_passes_what_is_no_small_step():
    updates, port = updates_of("a")
    updates.set_deadbands({"a": 1.0})
    for value in (0.0, 0.6, 1.2, 1.8, math.nan, 1.9, [1.0, 1.0], [1.5, 1.0], [1.5, 3.0], "x", "x"):
        updates.take([("a", reading(value))])
    updates.take([("a", reading("x", ua.StatusCodes.Uncertain))])
    kept = [update["a"] for update in port.updates]
    assert str(kept) == str([0.0, 1.2, math.nan, 1.9, [1.0, 1.0], [1.5, 3.0], "x", "x"])


async def test_a_tolerance_rests_while_an_item_is_text():
    updates, port = updates_of("a | tolerance=0.5", keep=())
    declared = []
    for value in ("text", 1):
        updates.take([("a", reading(value))])
        declared += [(variable.type, variable.tolerance) for variable in port.declared]
    assert declared == [("STRING", None), ("LINT", 0.5)]


async def test_an_array_too_long_for_a_record_is_counted_and_the_rest_go_on():
    updates, port = updates_of("a", "b")
    for length in (65_535, 70_000):
        updates.take([("a", reading([0.0] * length)), ("b", reading(1.0))])
    assert "a" not in port.values and port.values["b"] == 1.0
    assert port.counters == {"bad_values": 2}
    assert ['the array "a" is left out' in text for text in port.alarms.values()] == [True]


async def test_values_return_after_a_silence_that_made_them_absent(autojump_clock):
    updates, port = updates_of("a", "b")
    updates.take([("a", reading(1.0)), ("b", reading(2.0))])
    await trio.sleep(2.9)
    updates.alive()
    assert len(port.updates) == 1
    await trio.sleep(3)
    port.invalidate()  # as the I/O process does after `stale_after`
    updates.take([("b", reading(3.0))])
    assert (port.values["a"], port.values["b"]) == (1.0, 3.0)


async def test_the_log_suggests_a_type_for_the_cycle(caplog):
    caplog.set_level(logging.INFO)
    updates, _ = updates_of("a", "b", period_ns=10**6)
    updates.expect({"a": "STRING", "b": "INT"})
    assert caplog.messages == ['to sample "a" in the cycle, give it type=STRING']
