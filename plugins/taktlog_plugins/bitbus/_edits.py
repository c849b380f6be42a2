"""Adding, changing and removing records, for the commands and the editor alike."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import taktlog
from taktlog_plugins.bitbus._cell import Cell, Keys
from taktlog_plugins.bitbus._document import Document, Fields
from taktlog_plugins.bitbus._messages import parse_number

_NUMBERS = "address", "first_itd", "length", "max_message"
KEYS = {
    "node": (
        *("name", "address", "function", "download", "first_itd"),
        *("memory", "max_message", "byte_order"),
    ),
    "variable": ("name", "address", "length", "type", "unit"),
    "message": ("source", "sink", "period"),
}


def _typed(kind: str, texts: Mapping[str, str | None]) -> Fields:
    """Fields from what the user typed. None leaves a key alone, and "" removes it."""
    fields: dict[str, Any] = {}
    for key in KEYS[kind]:
        if (text := texts.get(key)) is None:
            continue
        if not (text := text.strip()).isprintable():
            raise taktlog.InputError(f"{key}: remove the control characters from {text!r:.60}")
        fields[key] = parse_number(text, key) if text and key in _NUMBERS else text or None
    return fields


class Editor:
    """Edits a cell file's text. `kind` is "node", "variable" or "message".

    A node is named by its name, a variable as NODE.VARIABLE, and a message by its sink or its
    number. Only the `result` has to be a sound cell, so an edit can mend one that is not.
    """

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._original = path, text
        self._document = Document(path, text)

    def result(self) -> str:
        with self._refusing():
            Cell(self._path, self._document.text)
        return self._document.text

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        """Line numbers of a text that is never saved would mislead."""
        try:
            yield
        except taktlog.InputError as error:
            reason = re.sub(rf"^{re.escape(str(self._path))}:\d+: ", "", str(error))
            Cell(self._path, self._original)  # a fault that was there before keeps its line
            raise taktlog.InputError(re.sub(r" in line \d+", "", reason)) from None

    def add(self, kind: str, name: str, texts: Mapping[str, str | None]) -> None:
        """`name` is that of the node, for a variable."""
        fields = _typed(kind, texts)
        with self._refusing():
            if kind == "variable":
                self._document.add_variable(int(self._find("node", name)[1]), fields)
            else:
                self._document.add(kind, fields)

    def change(self, kind: str, name: str, texts: Mapping[str, str | None]) -> None:
        """A new name is carried into the messages."""
        keys, fields = self._find(kind, name), _typed(kind, texts)
        with self._refusing():
            self._document.change({keys: fields})
        if new := fields.get("name"):
            new = new if kind == "node" else f"{name.partition('.')[0]}.{new}"
            renamed: dict[Keys, Fields] = {
                ("message", position): {key: new + end[len(name) :] for key, end in ends.items()}
                for position, ends in self._users(kind, name).items()
            }
            self._document.change(renamed)

    def remove(self, kind: str, name: str, with_messages: bool = False) -> None:
        keys, users = self._find(kind, name), self._users(kind, name)
        if users and not with_messages:
            numbers = ", ".join(str(position + 1) for position in users)
            raise taktlog.InputError(
                f"{name} is used by message {numbers}; remove that first, or add --with-messages"
            )
        self._document.remove(*(("message", position) for position in users))
        self._document.remove(keys)

    def clear_messages(self) -> None:
        count = len(self._document.records.message)
        self._document.remove(*(("message", position) for position in range(count)))

    def _users(self, kind: str, name: str) -> dict[int, dict[str, str]]:
        """The messages that refer to a record, and those of their ends that do."""
        users: dict[int, dict[str, str]] = {}
        for position, message in enumerate(self._document.records.message):
            for key, end in (("source", message.source), ("sink", message.sink)):
                if {"node": end.partition(".")[0], "variable": end}.get(kind) == name:
                    users.setdefault(position, {})[key] = end
        return users

    def _find(self, kind: str, name: str) -> Keys:
        records = self._document.records
        known: dict[str, Keys] = {}
        if kind == "message":
            known = {m.sink: ("message", at) for at, m in enumerate(records.message)}
            if name.isascii() and name.isdigit() and 0 < int(name[:9]) <= len(records.message):
                return "message", int(name) - 1
        for position, node in enumerate(records.node):
            if kind == "node":
                known[node.name] = "node", position
            elif kind == "variable":
                for at, variable in enumerate(node.variables):
                    known[f"{node.name}.{variable.name}"] = "node", position, "variables", at
        if name not in known:
            advice = taktlog.suggest(name, known, "sinks" if kind == "message" else f"{kind}s")
            raise taktlog.InputError(f'no {kind} "{name:.80}"; {advice}')
        return known[name]


def save(path: Path, text: str) -> None:
    """Replace the file in one step, as UTF-8, with the line ends that it had."""
    from taktlog.pages import Site

    with contextlib.suppress(FileNotFoundError):
        if b"\r\n" in path.read_bytes().replace(b"\0", b""):
            text = text.replace("\n", "\r\n")
    if not path.resolve().parent.is_dir():
        raise taktlog.InputError(f"{path}: there is no folder {path.parent}; create it")
    Site(file=path).save(text)
