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


class _TextEncoder(Encoder):
    """A line is `_start`, the cells with `_separator` between them, and `_end`."""

    _start, _separator, _end, _absent = "", ",", "\n", ""

    def _text(self, text: str) -> str:
        raise NotImplementedError

    def _times(self, time_ns: Array) -> pa.Array:
        spaced = from_numbers(time_ns).view(pa.timestamp("ns")).cast(_TEXT)
        return _joined(pc.binary_replace_slice(spaced, 10, 11, "T"), "Z")

    def _floats(self, values: Array) -> pa.Array:
        """The shortest text that parses back. ".0" keeps readers from guessing an integer."""
        texts = from_numbers(values).cast(_TEXT)
        with np.errstate(invalid="ignore"):
            whole = (np.abs(values) < _PLAIN_BELOW) & (values == np.trunc(values))
        if not whole.any():
            return texts
        return _joined(texts, from_texts(["", ".0"]).take(from_numbers(whole.view(np.uint8))))

    def _spell(self, values: Array) -> tuple[pa.Array, Array]:
        """Some texts, and each value's position among them. Machines repeat most values."""
        if values.dtype == object:
            seen: dict[str, int] = {}
            positions = [seen.setdefault(text, len(seen)) for text in values.tolist()]
            return from_texts(map(self._text, seen)), np.array(positions)
        bits = values.view(f"u{values.itemsize}")
        changed = np.concatenate([[True], bits[1:] != bits[:-1]])
        new = values[changed]
        texts = self._floats(new) if values.dtype.kind == "f" else from_numbers(new).cast(_TEXT)
        return texts, np.cumsum(changed, dtype=np.int32) - 1

    def _cells(self, batch: Batch) -> pa.Array:
        """Every cell's text, record by record."""
        count, absent, width = len(batch), [], len(KEYS)
        columns: dict[np.dtype, dict[int, Array]] = collections.defaultdict(dict)
        columns[batch.index.dtype] = {0: batch.index, 2: batch.time_ns, 3: batch.cycle}
        for name in batch.schema.names:
            values = batch.values[name].reshape(count, -1).T
            columns[values.dtype].update(enumerate(values, width))
            if name in batch.absent:
                absent.append((slice(width, width + len(values)), batch.absent[name]))
            width += len(values)
        pool = [from_texts([self._absent]), self._times(batch.time_ns)]
        positions = np.empty((width, count), np.int32)
        positions[1] = np.arange(1, count + 1)
        for group in columns.values():
            texts, at = self._spell(np.concatenate(list(group.values())))
            positions[list(group)] = at.reshape(-1, count) + sum(map(len, pool))
            pool.append(texts)
        for span, mask in absent:
            positions[span, mask] = 0
        return pc.take(pa.concat_arrays(pool), from_numbers(positions.T.ravel()), boundscheck=False)

    def encode(self, batch: Batch) -> bytes:
        if not len(batch):
            return b""
        cells = self._cells(batch)
        starts = np.arange(0, len(cells) + 1, len(cells) // len(batch))
        rows = pa.LargeListArray.from_arrays(from_numbers(starts), cells)
        lines = pc.binary_join(rows, from_texts([self._separator])[0])
        _, offsets, data = _joined(self._start, lines, self._end).buffers()
        return bytes(memoryview(data)[: np.frombuffer(offsets, np.int64)[len(batch)]])


class CsvEncoder(_TextEncoder):
    def __init__(self, schema: Schema, raw: bool, decimal_comma: bool) -> None:
        self._schema, self._raw, self._decimal_comma = schema, raw, decimal_comma
        if decimal_comma:
            self._separator, self._end = ";", "\r\n"

    def begin(self) -> bytes:
        mark = "\ufeff" if self._decimal_comma else ""  # without it, Excel does not assume UTF-8
        titles = map(self._text, flat_titles(self._schema))
        return encode_text(mark + self._separator.join(titles) + self._end)

    def _text(self, text: str) -> str:
        if not self._raw and _FORMULA.match(text):
            text = "'" + text
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    def _floats(self, values: Array) -> pa.Array:
        texts = super()._floats(values)
        return pc.replace_substring(texts, ".", ",") if self._decimal_comma else texts


class JsonLinesEncoder(_TextEncoder):
    _start, _end, _absent = "{", "}\n", "null"

    def __init__(self, schema: Schema) -> None:
        self._keys = from_texts([self._text(title) + ":" for title in flat_titles(schema)])

    def _text(self, text: str) -> str:
        # Some readers also end a line at these three.
        quoted = json.dumps(text, ensure_ascii=False)
        return re.sub("[\x85\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", quoted)

    def _times(self, time_ns: Array) -> pa.Array:
        return _joined('"', super()._times(time_ns), '"')

    def _floats(self, values: Array) -> pa.Array:
        texts, finite = super()._floats(values), np.isfinite(values)
        if finite.all():
            return texts
        names = from_texts(['"NaN"', '"Infinity"', '"-Infinity"'])
        which = from_numbers(np.isposinf(values) + 2 * np.isneginf(values))
        return pc.if_else(from_numbers(finite), texts, names.take(which))

    def _cells(self, batch: Batch) -> pa.Array:
        keys = self._keys.take(from_numbers(np.tile(np.arange(len(self._keys)), len(batch))))
        return _joined(keys, super()._cells(batch))
