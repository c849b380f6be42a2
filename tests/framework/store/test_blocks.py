import struct
import uuid
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import taktlog
from taktlog._rows import Rows
from taktlog._schema import CODES
from taktlog._store import columns, encoder, forms, headers, streams, texts
from tests.framework.store.helpers import assert_same, records

UUID = uuid.UUID(int=7)
TEXT = st.text(max_size=40)


@st.composite
def batches(draw):
    count = draw(st.integers(1, 60))
    variables, values = [], {}
    for number, base in enumerate(draw(st.lists(st.sampled_from(sorted(CODES)), max_size=5))):
        elements = draw(st.sampled_from([None, None, 1, 3]))
        variable = taktlog.Variable(
            f"{draw(st.text(max_size=6))}#{number}",
            base if elements is None else f"ARRAY[1..{elements}] OF {base}",
        )
        shape = (count,) if elements is None else (count, elements)
        data = draw(arrays(variable.dtype, shape, elements=TEXT if base == "STRING" else None))
        mask = np.broadcast_to(draw(arrays(bool, count)), shape[::-1]).T
        variables.append(variable)
        values[variable.name] = np.ma.MaskedArray(data, mask)
    index = np.cumsum(draw(arrays(np.int64, count, elements=st.integers(1, 2**40))))
    time_ns = draw(arrays(np.int64, count))
    return taktlog.Batch.of(taktlog.Schema(variables), values, index=index, time_ns=time_ns)


@settings(max_examples=150)
@given(batches())
def test_every_type_survives_both_kinds_of_block(batch):
    (block,) = taktlog.Block.encode(batch, UUID)
    assert_same(taktlog.Block(block.data).decode(), batch)
    as_rows = encoder.encode_rows(Rows.from_batch(batch), UUID.bytes, 0)
    assert_same(taktlog.Block(as_rows).decode(), batch)


@settings(max_examples=200)
@given(arrays(np.int64, st.integers(0, 300)), st.integers(0, 2), st.integers(0, 7))
def test_integers_survive_any_order_and_noise(values, order, noise):
    data = streams.integers(values, order, noise)
    assert streams.Cursor(data).integers(len(values)).tolist() == values.tolist()


@settings(max_examples=200)
@given(st.data(), st.integers(0, 2), st.integers(0, 64), st.integers(1, 1000))
def test_integers_survive_at_each_width_and_step(data, order, bits, step):
    edges = st.sampled_from([0, 2**bits - 1, 2**bits // 2]) | st.integers(0, 2**bits - 1)
    values = data.draw(arrays(np.uint64, st.integers(1, 40), elements=edges)).view(np.int64)
    values = values * step + data.draw(st.integers(-(2**63), 2**63 - 1))
    coded = streams.integers(values, order)
    assert streams.Cursor(coded).integers(len(values)).tolist() == values.tolist()


@settings(max_examples=300)
@given(arrays(st.sampled_from("hHiIqQfd"), st.integers(1, 12)), st.integers(2, 40), st.randoms())
def test_a_dictionary_holds_each_bit_pattern_once(distinct, repeats, random):
    values = np.tile(distinct, repeats)
    random.shuffle(values)
    with np.errstate(all="ignore"):
        entries, codes = forms.as_dictionary(values)
    assert entries[codes].tobytes() == values.tobytes()
    assert len(entries) == len({value.tobytes() for value in distinct})


def signal(kind, random, count=4000):
    walk = np.cumsum(random.normal(size=count))
    return {
        "constant": np.full(count, 1 / 3),
        "decimals": np.round(walk, 2),
        "singles": (walk * 1e-9).astype(np.float32).astype(np.float64),
        "quantised": np.round(walk) * np.pi,
        "ramp": np.arange(count) * 0.125,
        "parabola": np.arange(count) ** 2 / 100,
        "noise": walk,
    }[kind]


KINDS = {
    "constant": 0.01,
    "decimals": 1.4,
    "singles": 3.6,
    "quantised": 0.5,
    "ramp": 0.01,
    "parabola": 0.01,
    "noise": 7.6,
}


@pytest.mark.parametrize(("kind", "bytes_per_value"), KINDS.items())
def test_each_kind_of_signal_finds_its_codec(kind, bytes_per_value):
    values = signal(kind, np.random.default_rng(1))
    assert len(columns.ColumnEncoder().encode(values)) <= bytes_per_value * len(values)


@given(st.lists(st.tuples(st.sampled_from(list(KINDS)), st.integers(0, 30)), max_size=5))
def test_a_remembered_codec_stays_exact_when_the_signal_changes(blocks):
    random, coder = np.random.default_rng(2), columns.ColumnEncoder()
    odd = np.array([0x7FF8_0000_0000_0123, 0x7FF0_0000_0000_0001, 2**63, 1], np.uint64).view(float)
    for kind, strays in blocks:
        values = signal(kind, random, 300)
        values[random.integers(0, 300, strays)] = random.choice([*odd, np.inf, -np.inf], strays)
        cursor = streams.Cursor(coder.encode(values))
        assert forms.decode_numbers(cursor, np.empty(300)).tobytes() == values.tobytes()


def test_any_changed_byte_is_detected():
    (block,) = taktlog.Block.encode(records(0, 40), UUID)
    for at in range(len(block.data)):
        changed = bytearray(block.data)
        changed[at] ^= 0x10
        with pytest.raises(taktlog.DamageError):
            taktlog.Block(bytes(changed))


@settings(max_examples=400)
@given(
    st.sampled_from([*KINDS, "text"]),
    st.lists(st.tuples(st.integers(0, 60), st.binary(max_size=3))),
)
def test_a_column_of_any_bytes_decodes_or_is_refused(kind, changes):
    values = np.array(["a", "bc"] * 50, object)
    if kind != "text":
        values = signal(kind, np.random.default_rng(3), 100)
    data = bytearray(columns.ColumnEncoder().encode(values))
    for at, new in changes:
        data[at : at + 1] = new
    cursor = streams.Cursor(bytes(data))
    try:
        if kind == "text":
            decoded = texts.decode_texts(cursor, 100, 1000)[0]
        else:
            decoded = forms.decode_numbers(cursor, np.empty(100))
    except taktlog.DamageError:
        return
    assert decoded.shape == (100,)


def resealed(data, offset, value):
    head = bytearray(data[: headers.HEADER.size - 4])
    head[offset : offset + len(value)] = value
    return bytes(head) + struct.pack("<I", zlib.crc32(head)) + data[headers.HEADER.size :]


def test_a_block_cannot_claim_more_than_the_limits_or_other_keys():
    data = taktlog.Block.encode(records(0, 40), UUID)[0].data
    with pytest.raises(taktlog.DamageError, match="limits"):
        taktlog.Block(resealed(data, 28, struct.pack("<I", 2**31)))
    with pytest.raises(taktlog.DamageError, match="keys"):
        taktlog.Block(resealed(data, 40, struct.pack("<q", 99))).decode()
    with pytest.raises(taktlog.InputError, match="upgrade"):
        taktlog.Block(resealed(data, 4, struct.pack("<H", 2)))


def test_a_split_block_keeps_its_records():
    (block,) = taktlog.Block.encode(records(5, 5000), UUID)
    parts = block.split(4000)
    assert max(len(part.data) for part in parts) <= 4000
    assert_same(taktlog.Batch.concat([part.decode() for part in parts]), records(5, 5000))


def test_no_block_has_more_than_65536_records():
    assert [len(block) for block in taktlog.Block.encode(records(0, 70_000), UUID)] == [
        65_536,
        4464,
    ]
