"""Traces of CODESYS controllers: settings as "key; value", then one variable after another."""

import itertools
import re
from collections.abc import Iterator

import pyarrow as pa

from taktlog._tables.grid import Chunk, Grid, Hints
from taktlog._tables.headings import Heading
from taktlog._tables.options import Findings, quote
from taktlog._tables.pieces import Piece, pieces, subdivide

_UNIT_FLAGS = {0x10: "ms", 0x20: "us"}


class CodesysTrace(Grid):
    """It reads as a log, with a row of time, tag and value for each sample."""

    separator = ";"

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        findings.detected["format"] = "a CODESYS trace"
        flags = re.search(rb"^Flags; *(\d{1,10})\b", next(pieces(findings)).data, re.M)
        unit = _UNIT_FLAGS.get(int(flags[1]) & sum(_UNIT_FLAGS), "") if flags else ""
        self.headings = [Heading("time", unit=unit), Heading("tag", "STRING"), Heading("value")]

    def chunks(self, hints: Hints | None = None) -> Iterator[Chunk]:
        tag = ""
        for piece in itertools.chain.from_iterable(map(subdivide, pieces(self._findings))):
            samples = []
            for line, key, rest in self._entries(piece):
                if re.fullmatch(r"\d+\.Variable", key):
                    tag = rest
                elif not key:
                    time, _, value = rest.partition(";")
                    samples.append((line, time or None, tag, value.strip() or None))
            if samples:
                lines, *cells = zip(*samples, strict=True)
                columns = [pa.array(texts, pa.string()) for texts in cells]
                yield Chunk(columns, lines.__getitem__, piece.position)

    def _entries(self, piece: Piece) -> Iterator[tuple[int, str, str]]:
        for line, text in enumerate(piece.data.decode().split("\n"), piece.line):
            key, separator, rest = text.partition(";")
            if separator:
                yield line, key.strip(), rest.strip()
            elif text.strip():
                problem = f'{quote(text)} is not "key; value"; mend or remove the line'
                raise self._findings.refusal(problem, line)
