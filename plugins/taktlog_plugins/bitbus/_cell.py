"""The cell database: a file's records, checked against each other."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import taktlog
from taktlog_plugins.bitbus._records import VERSION, MessageRecord, NodeRecord, Place, Records

MAX_FILE_BYTES = 1_500_000
Keys = tuple[str | int, ...]


@contextlib.contextmanager
def _located(file: taktlog.TomlFile) -> Iterator[None]:
    try:
        yield
    except taktlog.SettingError as error:
        key = f"{error.keys[-1]}: " if error.keys and isinstance(error.keys[-1], str) else ""
        raise taktlog.InputError(f"{file.path}:{file.line(*error.keys)}: {key}{error}") from None


def read_records(file: taktlog.TomlFile) -> Records:
    """The records of a file, each valid by itself."""
    with _located(file):
        data = {key.lower(): value for key, value in file.data.items()}
        if type(version := data.get("version")) is int and version != VERSION:
            raise taktlog.SettingError(
                f"this taktlog reads version {VERSION} of the cell file, not {version}; "
                "upgrade taktlog",
                "version",
            )
        for section in ("node", "message"):
            if isinstance(data.get(section), dict):
                raise taktlog.SettingError(f"write it with double brackets: [[{section}]]", section)
        return taktlog.Plugins().build(Records, file.data)


class Cell:
    """The node records and message records of a cell file. Raises InputError with the line.

    `nodes` has the node records by name, and `variables` each variable by "NODE.VARIABLE".
    """

    def __init__(self, path: str | os.PathLike[str], text: str) -> None:
        self.path = Path(path)
        if len(text) > MAX_FILE_BYTES:
            limit = taktlog.format_size(MAX_FILE_BYTES)
            raise taktlog.InputError(f"{path}: a cell file has at most {limit}")
        self._file = taktlog.TomlFile(self.path, text)
        records = read_records(self._file)
        self.bit_rate = records.bit_rate
        self.messages: tuple[MessageRecord, ...] = records.message
        self.nodes: dict[str, NodeRecord] = {}
        self.variables: dict[str, Place] = {}
        with _located(self._file):
            for position, node in enumerate(records.node):
                self._add_node(node, ("node", position))
                self._add_variables(node, ("node", position, "variables"))
            self._check_messages()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return cls(path, taktlog.read_text(Path(path), MAX_FILE_BYTES))

    def find_node(self, name: str) -> NodeRecord:
        if name not in self.nodes:
            known = taktlog.suggest(name, self.nodes, "nodes")
            raise taktlog.InputError(f'no node "{name:.80}"; {known}')
        return self.nodes[name]

    def find_variable(self, name: str) -> Place:
        if name not in self.variables:
            node, dot, own = name.partition(".")
            if not dot:
                raise taktlog.InputError(f'write "{name:.80}" as NODE.VARIABLE')
            names = [variable.name for variable in self.find_node(node).variables]
            known = taktlog.suggest(own, names, "variables")
            raise taktlog.InputError(f'{node} has no variable "{own:.80}"; {known}')
        return self.variables[name]

    def where(self, *keys: str | int) -> str:
        """The file and line of the value at these keys, for messages."""
        return f"{self.path}:{self._file.line(*keys)}"

    def _add_node(self, node: NodeRecord, keys: Keys) -> None:
        for position, other in enumerate(self.nodes.values()):
            if node.name == other.name or node.address == other.address:
                key = "name" if node.name == other.name else "address"
                value = f'"{node.name}"' if key == "name" else f"{node.address:#04x}"
                raise taktlog.SettingError(
                    f"{value} is also the {key} of {other.name} in line "
                    f"{self._file.line('node', position, key)}; give each node its own",
                    *keys,
                    key,
                )
        self.nodes[node.name] = node

    def _add_variables(self, node: NodeRecord, keys: Keys) -> None:
        for position, variable in enumerate(node.variables):
            if (name := f"{node.name}.{variable.name}") in self.variables:
                raise taktlog.SettingError(
                    f'{node.name} has two variables "{variable.name}"; rename one', *keys, position
                )
            self.variables[name] = Place(name, node, variable)
        in_memory = sorted(enumerate(node.variables), key=lambda pair: pair[1].address)
        for (low_at, low), (high_at, high) in itertools.pairwise(in_memory):
            if high.address < low.address + low.size:
                raise taktlog.SettingError(
                    f"{node.name}.{high.name} at {high.address:#06x} overlaps {low.name}, which "
                    f"takes {low.address:#06x} to {low.address + low.size - 1:#06x}; move one",
                    *keys,
                    max(low_at, high_at),
                )

    def _end(self, name: str, *keys: str | int) -> Place:
        try:
            return self.find_variable(name)
        except taktlog.InputError as error:
            raise taktlog.SettingError(str(error), *keys) from None

    def _check_messages(self) -> None:
        writers: dict[str, int] = {}
        for position, message in enumerate(self.messages):
            source = self._end(message.source, "message", position, "source")
            sink = self._end(message.sink, "message", position, "sink")
            if sink is source:
                problem = f"{sink.name} would be copied to itself; choose another"
            elif sink.variable.size != source.variable.size:
                problem = (
                    f"{sink.name} has the length {sink.variable.size}, but its source "
                    f"{source.name} has {source.variable.size}; make them equal"
                )
            elif (first := writers.setdefault(sink.name, position)) != position:
                problem = (
                    f"{sink.name} is already written from {self.messages[first].source} in line "
                    f"{self._file.line('message', first, 'sink')}; a sink has one writer"
                )
            else:
                continue
            raise taktlog.SettingError(problem, "message", position, "sink")
