"""The cell editor's API. The browser holds the draft, as the file's text, until it is saved."""

import hashlib
import threading
from pathlib import Path
from typing import Any

import taktlog
from taktlog.pages import Page, Request, Site
from taktlog_plugins.bitbus._cell import MAX_FILE_BYTES, Cell
from taktlog_plugins.bitbus._document import NEW_FILE
from taktlog_plugins.bitbus._edits import KEYS, Editor, save
from taktlog_plugins.bitbus._live import read_values
from taktlog_plugins.bitbus._records import NodeRecord
from taktlog_plugins.bitbus._software import read_software
from taktlog_plugins.bitbus._traffic import compile_traffic, needed_bit_rate, traffic_warnings


def read_draft(path: Path) -> tuple[str, str | None]:
    """A cell file's text and revision. One that does not exist yet has no revision."""
    if not path.exists():
        if not path.absolute().parent.is_dir():
            raise taktlog.InputError(f"{path}: there is no folder {path.parent}; create it")
        return NEW_FILE, None
    text = taktlog.read_text(path, MAX_FILE_BYTES)
    return text, hashlib.sha256(text.encode()).hexdigest()


def _node_data(node: NodeRecord) -> dict[str, Any]:
    variables = [
        {key: getattr(variable, key) for key in (*KEYS["variable"], "size")}
        for variable in node.variables
    ]
    return {key: getattr(node, key) for key in KEYS["node"]} | {"variables": variables}


def _period(period_ns: int) -> str:
    """Exactly, since the editor writes it back."""
    units = ("s", 10**9), ("ms", 10**6), ("us", 1000), ("ns", 1)
    return next(f"{period_ns // scale}{unit}" for unit, scale in units if not period_ns % scale)


def _describe(path: Path, text: str) -> dict[str, Any]:
    try:
        cell = Cell(path, text)
    except taktlog.InputError as error:
        return {"text": text, "cell": None, "problem": str(error), "warnings": []}
    warnings = traffic_warnings(cell)
    for node in cell.nodes.values():
        try:
            read_software(cell, node)
        except taktlog.InputError as error:
            warnings.append(str(error))
    data = {
        "bit_rate": cell.bit_rate,
        "needed_bit_rate": needed_bit_rate(compile_traffic(cell)),
        "nodes": [_node_data(node) for node in cell.nodes.values()],
        "messages": [
            {"source": m.source, "sink": m.sink, "period": _period(m.period_ns)}
            for m in cell.messages
        ],
    }
    return {"text": text, "cell": data, "problem": None, "warnings": warnings}


def _field(body: Any, key: str, default: str | None = None) -> str:
    value = body.get(key, default) if isinstance(body, dict) else None
    if not isinstance(value, str):
        raise taktlog.InputError(f'send a JSON object with the text "{key}"')
    try:
        value.encode()
    except UnicodeError:
        raise taktlog.InputError(f'"{key}" is not valid Unicode') from None
    return value.replace("\r\n", "\n")


class _Api:
    def __init__(self, site: Site, path: Path) -> None:
        self._site, self._path = site, path
        self._saving = threading.Lock()

    def load(self, _: Request) -> dict[str, Any]:
        text, revision = read_draft(self._path)
        return _describe(self._path, text) | {"file": self._path.name, "revision": revision}

    def values(self, _: Request) -> dict[str, Any]:
        return read_values(self._path)

    def _draft(self, request: Request) -> str:
        # A draft names files that are then read, so a read-only viewer takes none.
        if self._site.file is None:
            raise taktlog.InputError("the viewer is read-only; start it with a file to edit")
        return _field(request.body, "text")

    def validate(self, request: Request) -> dict[str, Any]:
        return _describe(self._path, self._draft(request))

    def edit(self, request: Request) -> dict[str, Any]:
        """A refused edit is an ordinary answer, with `refused`."""
        text, body = self._draft(request), request.body
        action, kind, name = _field(body, "action"), _field(body, "kind"), _field(body, "name", "")
        if kind not in KEYS or action not in ("add", "change", "remove", "clear"):
            raise taktlog.InputError(
                'action is "add", "change", "remove" or "clear", and kind is "node", "variable" '
                'or "message"'
            )
        if not isinstance(given := body.get("fields", {}), dict) or set(given) - set(KEYS[kind]):
            raise taktlog.InputError(f"fields is an object with any of: {', '.join(KEYS[kind])}")
        if action == "clear" and kind != "message":
            raise taktlog.InputError("only messages can be cleared")
        fields = {key: _field(given, key) for key in given}
        try:
            editor = Editor(self._path, text)
            if action == "remove":
                editor.remove(kind, name, with_messages=True)
            elif action == "clear":
                editor.clear_messages()
            else:
                (editor.add if action == "add" else editor.change)(kind, name, fields)
            return _describe(self._path, editor.result())
        except taktlog.InputError as error:
            return {"refused": str(error)}

    def save(self, request: Request) -> dict[str, Any]:
        text = self._draft(request)
        with self._saving:
            if request.body.get("revision") != read_draft(self._path)[1]:
                return {"refused": f"{self._path.name} was changed elsewhere; reload it first"}
            try:
                Cell(self._path, text)
                save(self._path, text)
            except (taktlog.InputError, OSError) as error:
                return {"refused": str(error)}
            return self.load(request)


def cell_page(site: Site, path: Path) -> Page:
    api = _Api(site, path)
    return Page(
        name="bitbus",
        title="Cell",
        order=40,
        static=Path(__file__).parent / "static",
        get={"cell": api.load, "values": api.values},
        post={"validate": api.validate, "edit": api.edit},
        put={"cell": api.save},
    )
