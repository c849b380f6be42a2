"""JSON Lines: an object in each line. Nested values become `outer.inner` and `list[0]`."""

import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from taktlog._tables.grid import Chunk, Grid, Hints
from taktlog._tables.headings import Heading, check_limits
from taktlog._tables.options import Findings
from taktlog._tables.pieces import pieces

_NOT_FINITE = ("NaN", "Infinity", "-Infinity")
_CHUNK_CELLS = 2**18


class _Number(str):
    """A number as it is written, so that it is rounded once, by its column's type."""


_DECODER = json.JSONDecoder(parse_float=_Number, parse_int=_Number, parse_constant=_Number)


def _flatten(value: Any, name: str, cells: dict[str, str | None]) -> None:
    if isinstance(value, dict):
        for key, item in value.items():
            _flatten(item, f"{name}.{key}", cells)
    elif isinstance(value, list):
        for position, item in enumerate(value):
            _flatten(item, f"{name}[{position}]", cells)
    else:
        cells[name] = _Number(str(value).lower()) if isinstance(value, bool) else value


class JsonLines(Grid):
    exact = True

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        findings.detected["format"] = "JSON Lines"
        is_text: dict[str, bool] = {}
        for _, _, cells in self._objects():
            known = len(is_text)
            for name, cell in cells.items():
                if not is_text.get(name):
                    is_text[name] = type(cell) is str and cell not in _NOT_FINITE
            if len(is_text) > known:
                self.headings = [Heading(name) for name in is_text]
                check_limits(self.headings, findings)
        self.headings = [
            Heading(name, "STRING" if text else None) for name, text in is_text.items()
        ]
        if not self.headings:
            raise findings.refusal("its objects hold no values; check the file")

    def _objects(self) -> Iterator[tuple[int, int, dict[str, str | None]]]:
        for piece in pieces(self._findings):
            for line, text in enumerate(piece.data.decode().split("\n"), piece.line):
                if text.strip():
                    yield line, piece.position, self._cells(text, line)

    def _cells(self, text: str, line: int) -> dict[str, str | None]:
        cells: dict[str, str | None] = {}
        try:
            for key, value in _DECODER.decode(text).items():
                if isinstance(value, str):
                    cells[key] = value
                else:
                    _flatten(value, key, cells)
            if "\\ud" in text.lower():  # half of a surrogate pair is no text
                "".join(filter(None, [*cells, *cells.values()])).encode()
        except (ValueError, RecursionError, AttributeError) as error:
            reason = f" ({error.msg})" if isinstance(error, json.JSONDecodeError) else ""
            problem = f"this is not one JSON object{reason}; JSON Lines has one in each line"
            raise self._findings.refusal(problem, line) from None
        return cells

    def chunks(self, hints: Hints | None = None) -> Iterator[Chunk]:
        held: list[tuple[int, int, dict[str, str | None]]] = []
        for item in self._objects():
            held.append(item)
            if len(held) * len(self.headings) >= _CHUNK_CELLS:
                yield self._chunk(held)
                held = []
        if held:
            yield self._chunk(held)

    def _chunk(self, held: list[tuple[int, int, dict[str, str | None]]]) -> Chunk:
        lines, positions, rows = zip(*held, strict=True)
        columns = [pa.array([row.get(h.name) for row in rows], pa.string()) for h in self.headings]
        return Chunk(columns, lines.__getitem__, positions[-1])
