"""Small text files, in the encodings that editors save them in."""

import codecs
from pathlib import Path

from taktlog._errors import InputError
from taktlog._units import format_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that starts with `head`, which may end inside a character."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) // 4:
            return encoding
    if _decode(head, "utf-8") is not None:
        return "utf-8"
    # Western text often decodes as Shift-JIS too, but gives lone characters, not words.
    japanese = _decode(head, "cp932") or ""
    wide = {at for at, character in enumerate(japanese) if character > "\u2fff"}
    in_words = sum(at + 1 in wide or at - 1 in wide for at in wide)
    if in_words > len(wide) / 2:
        return "cp932"
    return "cp1252" if _decode(head, "cp1252") is not None else "latin-1"


def _decode(head: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return None


def read_text(path: Path, limit_bytes: int = 16_000_000) -> str:
    """A whole text file with "\\n" line ends. Raises InputError, naming the file."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path}: larger than {format_size(limit_bytes)}; is it the right file?")
    try:
        text = data.decode(detect_encoding(data + b"\n" * 2))
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not text; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
