"""CSV and JSON Lines. All cells of one type are spelt at once, by Arrow's kernels."""

import collections
import json
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from taktlog._arrow import from_numbers, from_texts
from taktlog._batch import KEYS, Array, Batch, column_titles
from taktlog._formats.format import Encoder
from taktlog._layout import encode_text
from taktlog._schema import Schema

_TEXT = pa.large_string()
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
# Any separator is quoted, since a spreadsheet may split at another one than ours.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|\A\s|\s\Z|\A\Z')
_SAMPLE = 2000
_PLAIN_BELOW = 1e10  # from here on Arrow writes an exponent


def flat_titles(schema: Schema) -> list[str]:
    """The keys, then a title for each value. An element gives way to a variable of its name."""
    plain = column_titles(schema)
    titles, taken = list(KEYS), {plain[v.name] for v in schema.variables if v.count is None}
    for variable in schema.variables:
        if variable.count is None:
            titles.append(plain[variable.name])
        for position in range(variable.count or 0):
            title = f"{plain[variable.name]}[{position}]"
            while title in taken:
                title += "_"
            titles.append(title)
    return titles


def _joined(*parts: pa.Array | str) -> pa.Array:
    arguments = [from_texts([p])[0] if isinstance(p, str) else p for p in (*parts, "")]
    return pc.binary_join_element_wise(*arguments)


def _take(texts: list[pa.Array], positions: Array) -> pa.Array:
    return pc.take(pa.concat_arrays(texts), from_numbers(positions.ravel()), boundscheck=False)


def _offsets_and_data(texts: pa.Array) -> tuple[Array, Array]:
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, np.int64, len(texts) + 1)
    return ends, np.frombuffer(data, np.uint8, ends[-1])


def _without_repeats(values: Array) -> tuple[Array, Array]:
    """Fewer values, and each one's position among them. Machines repeat most values."""
    bits = values.view(f"u{values.itemsize}")
    changed = np.concatenate([[True], bits[1:] != bits[:-1]])
    if np.count_nonzero(changed) > 0.9 * len(bits):
        new, at = bits, np.arange(len(bits), dtype=np.int32)
    else:
        new, at = bits.compress(changed), np.cumsum(changed, dtype=np.int32) - 1
    # Hashing pays only for quantised floats, whose values come back.
    sample = new[:: len(new) // _SAMPLE + 1]
    if values.dtype.kind == "f" and np.count_nonzero(np.diff(np.sort(sample))) < 0.9 * len(sample):
        found = pc.dictionary_encode(from_numbers(new))
        new = np.frombuffer(found.dictionary.buffers()[1], new.dtype, len(found.dictionary))
        at = np.frombuffer(found.indices.buffers()[1], np.int32, len(found)).take(at)
    return new.view(values.dtype), at


class _TextEncoder(Encoder):
    stateless = True
    _absent = ""

    def _text(self, text: str) -> str:
        raise NotImplementedError

    def _times(self, time_ns: Array) -> pa.Array:
        spaced = from_numbers(time_ns).view(pa.timestamp("ns")).cast(_TEXT)
        count, width = len(time_ns), len("1970-01-01 00:00:00.000000000")
        text = np.full((count, width + 1), ord("Z"), np.uint8)
        text[:, :width] = _offsets_and_data(spaced)[1].reshape(count, width)
        text[:, 10] = ord("T")
        offsets = pa.py_buffer((width + 1) * np.arange(count + 1, dtype=np.int64))
        return pa.Array.from_buffers(_TEXT, count, [None, offsets, pa.py_buffer(text)])

    def _floats(self, values: Array, ending: str) -> pa.Array:
        """The shortest texts that parse back."""
        texts = from_numbers(values).cast(_TEXT)
        return _joined(texts, ending) if ending else texts

    def _spell(self, values: Array) -> tuple[list[pa.Array], Array]:
        """Some texts, and each value's position among them."""
        if values.dtype == object:
            seen: dict[str, int] = {}
            positions = [seen.setdefault(text, len(seen)) for text in values.tolist()]
            return [from_texts(map(self._text, seen))], np.array(positions)
        new, at = _without_repeats(values)
        if values.dtype.kind != "f":
            return [from_numbers(new).cast(_TEXT)], at
        with np.errstate(invalid="ignore"):
            whole = (new == np.trunc(new)) & (np.abs(new) < _PLAIN_BELOW)
        if not whole.any():
            return [self._floats(new, "")], at
        # ".0" keeps readers from taking the column for integers.
        texts = [self._floats(new[~whole], ""), self._floats(new[whole], ".0")]
        moved = np.empty(len(new), np.int32)
        moved[np.argsort(whole, kind="stable")] = np.arange(len(new))
        return texts, moved.take(at)

    def _cells(self, batch: Batch) -> tuple[list[pa.Array], Array]:
        """Texts, and each cell's position among them by column and record. 0 is for absent."""
        count, absent, width = len(batch), [], len(KEYS)
        columns: dict[np.dtype, dict[int, Array]] = collections.defaultdict(dict)
        columns[batch.index.dtype] = {0: batch.index, 2: batch.time_ns}
        if own_cycles := not np.array_equal(batch.cycle, batch.index):
            columns[batch.index.dtype][3] = batch.cycle
        for name in batch.schema.names:
            values = batch.values[name].reshape(count, -1).T
            columns[values.dtype].update(enumerate(values, width))
            if name in batch.absent:
                absent.append((slice(width, width + len(values)), batch.absent[name]))
            width += len(values)
        texts = [from_texts([self._absent]), self._times(batch.time_ns)]
        positions = np.empty((width, count), np.int32)
        positions[1] = np.arange(1, count + 1)
        for group in columns.values():
            spelt, at = self._spell(np.concatenate(list(group.values())))
            positions[list(group)] = at.reshape(-1, count) + sum(map(len, texts))
            texts += spelt
        if not own_cycles:
            positions[3] = positions[0]
        for span, mask in absent:
            positions[span, mask] = 0
        return texts, positions

    def _lines(self, texts: list[pa.Array], positions: Array) -> Array:
        raise NotImplementedError

    def encode(self, batch: Batch) -> bytes:
        return self._lines(*self._cells(batch)).tobytes() if len(batch) else b""


class CsvEncoder(_TextEncoder):
    def __init__(self, schema: Schema, raw: bool, decimal_comma: bool) -> None:
        self._schema, self._raw, self._decimal_comma = schema, raw, decimal_comma
        self._separator, self._end = (";", "\r\n") if decimal_comma else (",", "\n")

    def begin(self) -> bytes:
        mark = "\ufeff" if self._decimal_comma else ""  # without it, Excel does not assume UTF-8
        titles = map(self._text, flat_titles(self._schema))
        return encode_text(mark + self._separator.join(titles) + self._end)

    def _text(self, text: str) -> str:
        if not self._raw and _FORMULA.match(text):
            text = "'" + text
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    def _floats(self, values: Array, ending: str) -> pa.Array:
        texts = super()._floats(values, ending)
        return pc.replace_substring(texts, ".", ",") if self._decimal_comma else texts

    def _lines(self, texts: list[pa.Array], positions: Array) -> Array:
        # Empty cells at the end of each line leave separators, which its ending then overwrites.
        (width, count), spare = positions.shape, len(self._end)
        pieces = np.zeros((count, width + spare), np.int32)
        pieces[:, :width] = positions.T
        starts = from_numbers((width + spare) * np.arange(count + 1))
        rows = pa.LargeListArray.from_arrays(starts, _take(texts, pieces))
        offsets, data = _offsets_and_data(pc.binary_join(rows, from_texts([self._separator])[0]))
        for back, byte in enumerate(self._end.encode(), -spare):
            data[offsets[1:] + back] = byte
        return data


class JsonLinesEncoder(_TextEncoder):
    _absent = "null"

    def __init__(self, schema: Schema) -> None:
        first, *others = map(self._text, flat_titles(schema))
        self._between = from_texts([f"{{{first}:", *(f",{key}:" for key in others), "}\n"])

    def _text(self, text: str) -> str:
        # Some readers also end a line at these three.
        quoted = json.dumps(text, ensure_ascii=False)
        return re.sub("[\x85\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", quoted)

    def _times(self, time_ns: Array) -> pa.Array:
        return _joined('"', super()._times(time_ns), '"')

    def _floats(self, values: Array, ending: str) -> pa.Array:
        texts, finite = super()._floats(values, ending), np.isfinite(values)
        if finite.all():
            return texts
        names = from_texts(['"NaN"', '"Infinity"', '"-Infinity"'])
        which = from_numbers(np.isposinf(values) + 2 * np.isneginf(values))
        return pc.if_else(from_numbers(finite), texts, names.take(which))

    def _lines(self, texts: list[pa.Array], positions: Array) -> Array:
        pieces = np.empty((positions.shape[1], 2 * len(positions) + 1), np.int32)
        pieces[:, 0::2] = sum(map(len, texts)) + np.arange(len(self._between))
        pieces[:, 1::2] = positions.T
        return _offsets_and_data(_take([*texts, self._between], pieces))[1]
