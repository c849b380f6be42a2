"""Columns of text: the distinct texts, and each value's place among them."""

import numpy as np

from taktlog._batch import Array
from taktlog._errors import DamageError, InputError
from taktlog._layout import encode_text
from taktlog._schema import MAX_STRING_BYTES
from taktlog._store.forms import look_up
from taktlog._store.streams import Cursor, integers, squeeze, varint

MAX_TEXT_BYTES = 32 * 2**20  # of distinct text in one block


def _run_starts(values: Array) -> Array:
    """Where one text object gives way to another.

    A machine's texts come in runs, and comparing addresses is far quicker than comparing texts.
    """
    addresses = np.frombuffer(np.ascontiguousarray(values).tobytes(), np.intp)
    return np.flatnonzero(np.diff(addresses, prepend=0))


def distinct_bytes(values: Array) -> int:
    return sum(len(encode_text(text)) for text in set(values[_run_starts(values)].tolist()))


def encode_texts(values: Array, thorough: bool) -> bytes:
    numbers: dict[str, int] = {}
    starts = _run_starts(values)
    firsts = [numbers.setdefault(text, len(numbers)) for text in values[starts].tolist()]
    codes = np.repeat(np.array(firsts, np.int64), np.diff(starts, append=len(values)))
    entries = [encode_text(text) for text in numbers]
    lengths = np.array([len(entry) for entry in entries], np.int64)
    if lengths.max(initial=0) > MAX_STRING_BYTES:
        raise InputError(f"a text has {lengths.max()} bytes; the limit is {MAX_STRING_BYTES}")
    return (
        varint(len(entries))
        + integers(lengths)
        + squeeze(b"".join(entries), thorough)
        + min((integers(codes, order, 0, thorough) for order in (0, 1)), key=len)
    )


def decode_texts(cursor: Cursor, count: int, budget_bytes: int) -> tuple[Array, int]:
    """The texts, and how much of the block's budget for text they leave."""
    lengths = cursor.integers(cursor.varint(count))
    if ((lengths < 0) | (lengths > MAX_STRING_BYTES)).any() or lengths.sum() > budget_bytes:
        raise DamageError("texts are longer than the format allows")
    data = bytes(cursor.squeezed(int(lengths.sum())))
    ends = np.cumsum(lengths).tolist()
    spans = zip([0, *ends], ends, strict=False)
    entries = np.array([data[a:b].decode("utf-8", "replace") for a, b in spans], object)
    return look_up(entries, cursor.integers(count)), budget_bytes - len(data)
