"""Changes to the text of a cell file that leave the rest of it, with its comments, as it is.

tomlkit counts the comment above a [[table]] to the table before it. So whole tables are added and
removed by line, and tomlkit is given one record at a time.
"""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, InlineTable

import taktlog
from taktlog_plugins.bitbus._cell import Keys, read_records
from taktlog_plugins.bitbus._records import VERSION

NEW_FILE = f"# A BITBUS cell: its nodes, and the messages between them.\nversion = {VERSION}\n"
_HEXADECIMAL = "address", "first_itd"
Fields = Mapping[str, Any]  # None removes a key


class Document:
    """Records are named by their keys: ("node", 0), ("node", 0, "variables", 2), ("message", 1)."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._lines = _split(text if text.endswith("\n") or not text else text + "\n")
        self._read()

    def _read(self) -> None:
        """Catch up with the changed lines."""
        self.text = "".join(self._lines)
        self._file = taktlog.TomlFile(self._path, self.text)
        self.records = read_records(self._file)
        headers = ((self._header(keys), keys) for keys in self._all_keys())
        self._headers = {at: keys for at, keys in headers if at is not None}

    def _header(self, keys: Keys) -> int | None:
        """The index of a record's [[header]] line; None for a record that is written inline."""
        at = self._file.line(*keys) - 1
        header = self._lines[at].lstrip().startswith("[[")
        return at if header and (len(keys) == 2 or at != self._header(keys[:2])) else None

    def _all_keys(self) -> Iterator[Keys]:
        for position, node in enumerate(self.records.node):
            yield "node", position
            yield from (("node", position, "variables", at) for at in range(len(node.variables)))
        yield from (("message", position) for position in range(len(self.records.message)))

    def _span(self, keys: Keys) -> slice | None:
        """The lines from a record's header to its last value."""
        if (start := self._header(keys)) is None:
            return None
        end = start + 1
        while end < len(self._lines) and self._headers.get(end, keys)[: len(keys)] == keys:
            end += 1
        while self._lines[end - 1].strip()[:1] in ("", "#"):
            end -= 1
        return slice(start, end)

    @contextlib.contextmanager
    def _open(self, keys: Keys) -> Iterator[Any]:
        """The record or list at these keys, as tomlkit's item. Its changes go into the text."""
        span = self._span(keys[:2]) if len(keys) > 1 else None
        if span:
            keys = keys[0], 0, *keys[2:]
        span = span or slice(0, len(self._lines))
        item: Any = tomlkit.parse("".join(self._lines[span]))
        root = item
        for key in keys:
            item = item[key if isinstance(key, int) else _spelling(item, key)]
        yield item
        self._lines[span] = _split(tomlkit.dumps(root).rstrip("\n") + "\n")

    def change(self, changes: Mapping[Keys, Fields]) -> None:
        """Change records of one list."""
        for keys in sorted(changes, reverse=True):  # upwards, so that line numbers stay true
            if len(keys) == 2 and self._span(keys):
                with self._open(keys) as record:
                    _update(record, changes[keys])
                continue
            with self._open(keys[:-1]) as records:
                _update(record := records[keys[-1]], changes[keys])
                if isinstance(record, InlineTable) and "\n" not in record.as_string():
                    # tomlkit leaves stray spaces where it adds or removes a key.
                    records[keys[-1]] = tomlkit.value(_pairs(record))
        self._read()

    def remove(self, *records: Keys) -> None:
        """Remove records of one list."""
        for keys, span in [(keys, self._span(keys)) for keys in sorted(records, reverse=True)]:
            if span:
                blank_above = span.start > 0 and not self._lines[span.start - 1].strip()
                del self._lines[span.start - blank_above : span.stop]
            else:
                with self._open(keys[:-1]) as items:
                    del items[keys[-1]]
        self._read()

    def add(self, section: str, fields: Fields) -> None:
        """Append a node or a message to those of its kind."""
        count = len(getattr(self.records, section))
        last = self._span((section, count - 1)) if count else None
        if last is None and section in map(str.lower, self._file.data):
            with self._open((section,)) as records:
                records.append(_inline(fields))
        else:
            _update(table := tomlkit.table(), fields)
            end = last.stop if last else len(self._lines)
            name = _spelling(self._file.data, section)
            self._lines[end:end] = _split(f"\n[[{name}]]\n{table.as_string()}")
        self._read()

    def add_variable(self, node: int, fields: Fields) -> None:
        with self._open(("node", node)) as record:
            if (key := _spelling(record, "variables")) not in record:
                record[key] = tomlkit.array().multiline(not isinstance(record, InlineTable))
            elif not (record[key] or isinstance(record, InlineTable)):
                record[key].multiline(True)
            if isinstance(record[key], AoT):
                _update(table := tomlkit.table(), fields)
                record[key].append(table)
            else:
                record[key].append(_inline(fields))
        self._read()


def _split(text: str) -> list[str]:
    """Lines as TOML counts them; `splitlines` knows more line ends."""
    return [f"{line}\n" for line in text.split("\n")[:-1]]


def _spelling(table: Mapping[str, Any], key: str) -> str:
    return next((spelt for spelt in table if spelt.lower() == key), key)


def _update(table: Any, fields: Fields) -> None:
    for key, value in fields.items():
        spelt = _spelling(table, key)
        if value is None:
            table.pop(spelt, None)
        elif table.get(spelt) != value:
            hexadecimal = key in _HEXADECIMAL and type(value) is int and value >= 0
            table[spelt] = tomlkit.value(f"0x{value:02X}") if hexadecimal else value


def _pairs(table: Any) -> str:
    return "{ " + ", ".join(f"{k} = {table.item(k).as_string()}" for k in table) + " }"


def _inline(fields: Fields) -> Any:
    _update(table := tomlkit.table(), fields)
    return tomlkit.value(_pairs(table))
