"""TOML files whose errors can name a line."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from taktlog._errors import InputError
from taktlog._text import read_text

_TOKEN = re.compile(
    r'''\#[^\n]*|"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|'''
    r"[\[\]{}=,.\n]|[^\s\[\]{}=,.#]+",
    re.S,
)
_SLIPS = {
    r"^\s*```": "remove this line",
    r"[\xa0\u2000-\u200b\u202f\u3000]": "the line holds a no-break or other odd space; retype it",
    r"\\": "write paths with / or in 'single quotes'",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*-?\d+,\d+\s*$": "write numbers with a decimal point",
}
Keys = tuple[str | int, ...]


class TomlFile:
    """A TOML file in any usual encoding. Raises InputError, naming the file and line."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        self.path = path
        self.text = read_text(path) if text is None else text
        self._lines: dict[Keys, int] | None = None
        try:
            self.data: dict[str, Any] = tomllib.loads(self.text)
        except RecursionError:
            raise InputError(f"{path}: nested too deeply; the limit is about 100 levels") from None
        except ValueError as error:
            place = re.search(r" \(at line (\d+), column \d+\)", str(error))
            line = place[1] if place else self.text.rstrip().count("\n") + 1
            reason = str(error).partition(" (at ")[0]
            advice = _advice(self.text.split("\n")[int(line) - 1], reason)
            raise InputError(f"{path}:{line}: not valid TOML ({reason}); {advice}") from None

    def line(self, *keys: str | int) -> int:
        """The line of the value at these keys, or of the nearest thing around it."""
        if self._lines is None:
            self._lines = _Walk(self.text).lines
        path = tuple(key.lower() if isinstance(key, str) else key for key in keys)
        while path and path not in self._lines:
            path = path[:-1]
        return self._lines.get(path, 1)


def _advice(line: str, reason: str) -> str:
    if re.search("overwrite|twice|redefine", reason):
        return "give each key once"
    for pattern, advice in _SLIPS.items():
        if re.search(pattern, line):
            return advice
    return "put text, durations and sizes in straight double quotes"


class _Walk:
    """Finds the line of every key and array element in a text that is known to be valid."""

    def __init__(self, text: str) -> None:
        self.lines: dict[Keys, int] = {}
        self._line = 1
        self._tokens = self._scan(text)
        self._counts: dict[Keys, int] = {}
        table: Keys = ()
        for token in self._tokens:
            if token == "[":
                table = self._header()
            elif token != "\n":
                self._pair(table, token)

    def _scan(self, text: str) -> Iterator[str]:
        for token in _TOKEN.findall(text + "\n"):
            if token[0] != "#":
                yield token
            self._line += token.count("\n")

    def _keys(self, token: str, end: str) -> Iterator[str]:
        while token != end:
            if token != ".":
                yield token.strip("\"'").lower()
            token = next(self._tokens, end)

    def _header(self) -> Keys:
        is_array = (token := next(self._tokens)) == "["
        *outer, last = self._keys(next(self._tokens) if is_array else token, "]")
        path: Keys = ()
        for key in outer:
            path += (key,)
            path += (self._counts[path],) if path in self._counts else ()
        self.lines.setdefault(path := (*path, last), self._line)
        if is_array:
            next(self._tokens)
            self._counts[path] = self._counts.get(path, -1) + 1
            self.lines[path := (*path, self._counts[path])] = self._line
        return path

    def _pair(self, path: Keys, token: str) -> str:
        for key in self._keys(token, "="):
            self.lines.setdefault(path := (*path, key), self._line)
        return self._value(path, next(self._tokens))

    def _value(self, path: Keys, token: str) -> str:
        """Walk a value, and return the token that ends it."""
        if closing := {"[": "]", "{": "}"}.get(token):
            position, token = 0, next(self._tokens)
            while token != closing:
                if token in ",\n":
                    token = next(self._tokens, closing)
                elif closing == "}":
                    token = self._pair(path, token)
                else:
                    self.lines[(*path, position)] = self._line
                    token, position = self._value((*path, position), token), position + 1
            token = next(self._tokens, "\n")
        while token not in ",]}\n":
            token = next(self._tokens, "\n")
        return token
