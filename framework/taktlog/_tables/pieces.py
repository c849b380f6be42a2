"""A text file of any size, compression and encoding, as pieces of whole lines in UTF-8."""

import bz2
import codecs
import contextlib
import gzip
import io
import itertools
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from taktlog._tables.options import Findings, quote
from taktlog._text import detect_encoding

HEAD_BYTES = 2**17
HEAD_LINES = 100
READ_SIZES = (HEAD_BYTES, 2**21, 2**23)  # the last repeats
_SMALL_BYTES = 2**19
MAX_LINE_BYTES = 2**24
OWN_HEADER = re.compile(rb"index([,;])time\1time_ns\1cycle(\1|\r?\n)")
_KANJI = rb"[\x81-\x9f]"
_PACKED: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    **{b"BZh%d1AY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
    b"\xfd7zXZ": ("xz", lzma.open),
    # Unlike the zstandard package's reader, Arrow's notices a frame that is cut short.
    b"\x28\xb5\x2f\xfd": ("zstandard", lambda f: io.BufferedReader(pa.input_stream(f, "zstd"))),
}
_ENCODING_NAMES = {"cp932": "Shift-JIS", "cp1252": "Windows-1252", "utf-8-sig": "UTF-8 with BOM"}
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r\x0b\x0c\x1a\x1b"))
_PADDING = b"\0\x1a"  # what a power cut or DOS leaves at the end of a file


class Piece(NamedTuple):
    """`line` is the number of its first line, and `position` how far the file has been read."""

    data: bytes
    line: int
    last: bool
    position: int


def count_bytes(data: bytes, byte: bytes) -> int:
    """As `bytes.count`, but faster, and other threads can run meanwhile."""
    codes = np.frombuffer(data if byte in data else b"", np.uint8)
    parts = (codes[start : start + 2**19] for start in range(0, len(codes), 2**19))
    return sum(int(np.count_nonzero(part == ord(byte))) for part in parts)


def has_pair(data: bytes, pair: bytes) -> bool:
    """As `pair in data`, which is slow for two bytes that are common by themselves."""
    if not all(byte in data for byte in pair):
        return False
    pairs = (np.frombuffer(data, "<u2", (len(data) - odd) // 2, odd) for odd in (0, 1))
    return any((part == int.from_bytes(pair, "little")).any() for part in pairs)


def pieces(findings: Findings) -> Iterator[Piece]:
    """The first piece is small, but has at least `HEAD_LINES` lines if they fit the limit."""
    decoder, rest, line, first = _Decoder(findings), b"", 1, True
    for raw, last, position in _blocks(findings):
        data = rest + decoder.to_utf8(raw, last, line + rest.count(b"\n"))
        if first:
            _require_text(data, findings)
        if last:
            yield Piece(_without_padding(data, line, findings), line, True, position)
            return
        if first and data.count(b"\n") < HEAD_LINES and len(data) < MAX_LINE_BYTES:
            rest = data
            continue
        end = _end_of_rows(data)
        data, rest = data[:end], data[end:]
        if len(rest) >= MAX_LINE_BYTES:
            raise findings.refusal("a line is longer than 16 MiB; is this a table?", line)
        if data:
            yield Piece(data, line, False, position)
            line, first = line + count_bytes(data, b"\n"), False


def _without_padding(data: bytes, line: int, findings: Findings) -> bytes:
    """Zeros in the middle of a line show that a power cut tore it, perhaps inside a number."""
    text = data.rstrip(_PADDING)
    end = text.rfind(b"\n") + 1
    if not (data.endswith(b"\0\0") and text[end:].strip()):
        return text
    line += count_bytes(text, b"\n")
    torn = quote(text[end:].decode())
    findings.warnings["torn"] = f"skipped line {line}, which ends in zero bytes: {torn}"
    return text[:end]


def read_ahead(source: Iterator[Piece]) -> Iterator[Piece]:
    """From the second piece on, a thread gets the next while the caller parses one."""
    yield from itertools.islice(source, 1)
    thread = ThreadPoolExecutor(1)
    try:
        coming = thread.submit(next, source, None)
        while piece := coming.result():
            coming = thread.submit(next, source, None)
            yield piece
    finally:
        thread.shutdown(wait=False)


def subdivide(piece: Piece) -> Iterator[Piece]:
    """Smaller pieces, for work that takes much more memory than the text does."""
    data, line, start = piece.data, piece.line, 0
    while len(data) - start > 2 * _SMALL_BYTES:
        size = _end_of_rows(data[start : start + _SMALL_BYTES])
        if not size:
            break
        yield Piece(data[start : start + size], line, False, piece.position)
        line, start = line + data.count(b"\n", start, start + size), start + size
    yield Piece(data[start:], line, piece.last, piece.position)


def _end_of_rows(data: bytes) -> int:
    """Where the last whole line ends, outside quotes if that is near."""
    end = inside = data.rfind(b"\n") + 1
    quotes = count_bytes(data, b'"') - data.count(b'"', end)
    for _ in range(1000):
        if quotes % 2 == 0:
            return inside or end
        before = data.rfind(b"\n", 0, inside - 1) + 1
        quotes, inside = quotes - data.count(b'"', before, inside), before
    return end


def _blocks(findings: Findings) -> Iterator[tuple[bytes, bool, int]]:
    sizes = itertools.chain(READ_SIZES, itertools.repeat(READ_SIZES[-1]))
    try:
        with contextlib.ExitStack() as stack:
            source = file = stack.enter_context(findings.path.open("rb"))
            for magic, (name, unpack) in _PACKED.items():
                if file.peek(8).startswith(magic):
                    source = stack.enter_context(unpack(file))
                    findings.detected["compression"] = name
            for size in sizes:
                # A block that ends with a line need not be copied again to cut it there.
                block = source.read(size) + source.readline(size // 8)
                last = not source.peek(1)
                yield block, last, file.tell()
                if last:
                    return
    except (EOFError, zlib.error, lzma.LZMAError, pa.ArrowException, OSError) as error:
        reason = getattr(error, "strerror", None) or error
        raise findings.refusal(f"cannot read it ({reason}); copy or export it again") from None


def _require_text(head: bytes, findings: Findings) -> None:
    if head.startswith(b"PK\x03\x04"):
        raise findings.refusal("it is a workbook or a zip archive; save or unpack it as CSV")
    head = head[:HEAD_BYTES].rstrip(_PADDING)
    if len(head) - len(head.translate(None, _CONTROLS)) > 8 + len(head) // 50:
        raise findings.refusal("it is not a text file; export it as CSV, or give its --encoding")


class _Decoder:
    """Settles on an encoding at the first bytes that are not ASCII, and mends line ends."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._started = findings, False
        self._decoder: codecs.IncrementalDecoder | None = None
        self._old_line_ends, self._held = False, b""
        if findings.options.encoding:
            self._use(findings.options.encoding)

    def _use(self, encoding: str) -> None:
        self._decoder = codecs.getincrementaldecoder(encoding)()
        self._name = _ENCODING_NAMES.get(encoding, encoding.upper())
        self._findings.detected["encoding"] = self._name

    def to_utf8(self, data: bytes, last: bool, line: int) -> bytes:
        if not self._decoder and (not data.isascii() or (not self._started and b"\0" in data[:4])):
            self._guess(data, last, line)
        if self._decoder:
            try:
                data = self._decoder.decode(data, last).encode()
            except UnicodeError as error:
                line += data.count(b"\n", 0, getattr(error, "start", 0))
                raise self._findings.refusal(
                    f"this is not {self._name} text; name the file's encoding with --encoding", line
                ) from None
        if not self._started:
            self._started, data = True, data.removeprefix(codecs.BOM_UTF8)
            # In taktlog's own files, a lone carriage return is part of a text.
            own = OWN_HEADER.match(data) and b"\n" in data
            self._old_line_ends = not own and re.search(rb"\r[^\n]", data) is not None
        return self._mend_line_ends(data, last) if self._old_line_ends else data

    def _mend_line_ends(self, data: bytes, last: bool) -> bytes:
        data = self._held + data
        end = len(data) if last else len(data.rstrip(b"\r"))
        self._held = data[end:]
        return data[:end].replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    def _guess(self, data: bytes, last: bool, line: int) -> None:
        found = re.search(rb"[\x80-\xff]", data) if self._started else None
        start = found.start() if found else 0
        sample = data[start : start + HEAD_BYTES]
        encoding = detect_encoding(sample + b"\n\n" * (last and len(sample) < HEAD_BYTES))
        if encoding == "latin-1" and re.search(rb"\x81[\x40-\xfc]", sample):
            encoding = "cp932"  # a lone sign, such as that for degrees Celsius
        self._use(encoding)
        if encoding.startswith("utf"):
            return
        _require_text(sample.decode("latin-1").encode(), self._findings)
        if odd := _in_doubt(sample, encoding):
            raise self._findings.refusal(
                "the text is not plainly UTF-8, Windows-1252 or Shift-JIS; mend it, or name its "
                "encoding, as in --encoding gbk",
                line + data.count(b"\n", 0, start + odd.start()),
            )
        self._findings.warnings["encoding"] = (
            f"the text is not UTF-8; read as {self._name} (--encoding)"
        )


def _in_doubt(sample: bytes, encoding: str) -> re.Match[bytes] | None:
    """The first bytes that look like another encoding than the guess."""
    if encoding != "cp932":
        # Western words never have so many accents in a row, nor pairs that make up UTF-8.
        return re.search(rb"[\xc0-\xff]{4}|[\x80-\xff]{6}|[\xc2\xc3][\x80-\xbf]", sample)
    # Chinese and Korean come in pairs of high bytes, and lack those of the common kanji.
    paired = all(len(run) % 2 == 0 for run in re.findall(rb"[\x80-\xff]+", sample))
    return re.search(rb"[\xa1-\xff]", sample) if paired and not re.search(_KANJI, sample) else None
