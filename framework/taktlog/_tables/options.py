"""What a user can say about a file, and what the reader says back."""

import codecs
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import attrs

from taktlog._errors import InputError, SettingError
from taktlog._schema import Variable

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " ", "colon": ":"}
NONE = "none"


@attrs.frozen(kw_only=True)
class Options:
    """Overrides of the reader's guesses. Each is the `taktlog import` option of the same name.

    `header` is a line's number, or 0 if no line names the columns. `lines` is "FIRST:LAST". A
    column is given by its name or its number. `time` and `tag` also take "none".
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    header: int | None = None
    lines: str | None = None
    skip_bad: bool = False
    absent: tuple[str, ...] = ()
    type: Mapping[str, str] = attrs.field(factory=dict)
    time: tuple[str, ...] = ()
    time_unit: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    zone: str | None = None
    tag: str | None = None
    value: str | None = None

    def __attrs_post_init__(self) -> None:
        if self.encoding is not None and not _is_encoding(self.encoding):
            raise SettingError(
                f'"{self.encoding}" is not an encoding; try utf-8, utf-16, cp1252 or shift-jis',
                "encoding",
            )
        mark = self.separator_mark
        if mark is not None and not (len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'):
            raise SettingError(
                f'"{mark}" is not a separator; give one character, or {", ".join(SEPARATORS)}',
                "separator",
            )
        if self.header is not None and self.header < 0:
            raise SettingError("the header is a line's number, or 0 for none", "header")
        if self.lines is not None and not re.fullmatch(r"[0-9]{0,18}:[0-9]{0,18}", self.lines):
            raise SettingError(f'"{self.lines}" is no range of lines; write 12:500 or 12:', "lines")
        for name, type_ in self.type.items():
            if Variable(name, type_).count:
                raise SettingError(f'a column such as "{name}" cannot be an array', "type")

    @property
    def separator_mark(self) -> str | None:
        names = SEPARATORS | {"\\t": "\t"}
        return self.separator and names.get(self.separator.lower(), self.separator)

    @property
    def first_line(self) -> int:
        """0 if it is not given, as for `last_line`."""
        return int((self.lines or ":").split(":")[0] or 0)

    @property
    def last_line(self) -> int:
        return int((self.lines or ":").split(":")[1] or 0)


def _is_encoding(name: str) -> bool:
    try:
        "".encode(name)
        codecs.getincrementaldecoder(name)
    except (LookupError, ValueError):
        return False
    return True


@attrs.define
class Findings:
    """One file's options, and what was found in it. A later entry replaces one of its topic."""

    path: Path
    options: Options
    detected: dict[str, str] = attrs.field(factory=dict)
    warnings: dict[str, str] = attrs.field(factory=dict)

    def refusal(self, message: str, line: int | None = None) -> InputError:
        place = self.path if line is None else f"{self.path}:{line}"
        return InputError(f"{place}: {message}")


def quote(text: str) -> str:
    """A file's text for a message: short, and with nothing that a terminal would act on."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:60])
    return f'"{shown}{"..." * (len(text) > 60)}"'
