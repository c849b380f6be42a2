"""Items, and the text files that list them."""

import base64
import math
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import attrs

import taktlog

MAX_ITEMS = 20_000
COMPANIONS = {"status": "DWORD", "time_ns": "LINT"}  # each item brings the variables <name>.<key>
_NODE_ID = re.compile(r"(?:ns *= *(\d{1,5}) *; *|nsu *= *([^;]+?) *; *)?([isgb]) *=(.+)", re.I)
_LIKE_NODE_ID = re.compile(r"(?:nsu?|svr|[isgb]) *=", re.I)
# A bar needs a space beside it, because CODESYS names hold bare ones.
_SEPARATOR = re.compile(r"\t| \|(?= |$)")
_FRACTION = re.compile(r"\d*[.,]\d+")
_CONTROL = re.compile(r"[\x00-\x1f]")
_TITLE = re.compile(r"(opc )?(ua )?(item|node|variable|tag|name|address)s?( ?(id|name|list)s?)?:?")


class Address(NamedTuple):
    """`namespace` is an index, a URI, or None for the source's `namespace`."""

    namespace: int | str | None
    identifier: int | str | uuid.UUID | bytes


def _uint32(text: str) -> int:
    if not 0 <= (number := int(text)) < 2**32:
        raise ValueError(text)
    return number


_IDENTIFIERS: dict[str, Callable[[str], Any]] = {
    "i": _uint32,
    "s": str,
    "g": lambda text: uuid.UUID(text.strip()),
    "b": lambda text: base64.b64decode(text.strip(), validate=True),
}


def parse_address(text: str) -> Address:
    """A node id; or any other name, unchanged, as SINUMERIK has them."""
    if not text or _CONTROL.search(text):
        raise taktlog.InputError(f"{text[:60]!r} is not an item; write a name or a node id")
    if not _LIKE_NODE_ID.match(text):
        return Address(None, text)
    try:
        if (match := _NODE_ID.fullmatch(text)) and int(match[1] or 0) < 2**16:
            return Address(match[2] or int(match[1] or 0), _IDENTIFIERS[match[3].lower()](match[4]))
    except ValueError:
        pass
    raise taktlog.InputError(
        f'"{text:.80}" is not a node id; write it as ns=2;s=Name, ns=2;i=5 or nsu=URI;s=Name'
    )


def _trimmed(text: str) -> str:
    return text.strip()


@attrs.frozen
class Item:
    """`type` is what a cycle samples it as. `range` is what a percent deadband refers to."""

    item: str = attrs.field(converter=_trimmed)
    alias: str | None = None
    tolerance: float | None = None
    type: str = "LREAL"
    unit: str = ""
    range: tuple[float, ...] | None = None
    address: Address = attrs.field(init=False, eq=False)
    variable: taktlog.Variable = attrs.field(init=False, eq=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "address", parse_address(self.item))
        variable = taktlog.Variable(self.name, self.type, unit=self.unit, tolerance=self.tolerance)
        object.__setattr__(self, "variable", variable)
        if self.range is not None and not (
            len(self.range) == 2 and 0 < self.range[1] - self.range[0] < math.inf
        ):
            raise taktlog.InputError("a range is two numbers, the lower first")

    @property
    def name(self) -> str:
        return self.alias or self.item


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise taktlog.InputError(f'"{text:.40}" is not a number; write it as 0.05') from None


_OPTIONS: dict[str, Callable[[str], Any]] = {
    "alias": str,
    "tolerance": _number,
    "type": str,
    "unit": str,
    "range": lambda text: tuple(map(_number, text.split(".."))),
}


def _unquote(text: str) -> str:
    """Spreadsheets put quotes round a cell that holds a comma, a semicolon or a quote."""
    text = text.strip().removeprefix("\ufeff")
    if re.fullmatch(r'"(?:[^"]|"")*+"', text):
        return text[1:-1].replace('""', '"').strip()
    return text


def _fields(line: str) -> list[str]:
    return [field for field in map(_unquote, _SEPARATOR.split(_unquote(line))) if field]


def parse_line(line: str) -> Item:
    """`ITEM | ALIAS | key=value | ...`, where all but the item is optional."""
    item, *fields = _fields(line) or [""]
    options = {}
    for field in fields:
        key, value = map(str.strip, field.split("=", 1)) if "=" in field else ("alias", field)
        if (key := key.lower()) not in _OPTIONS:
            known = taktlog.suggest(key, _OPTIONS, "options")
            raise taktlog.InputError(f'unknown option "{key:.40}"; {known}')
        if _FRACTION.fullmatch(field):
            raise taktlog.InputError(
                f'"{field:.40}" alone is unclear; put "tolerance=" or "alias=" before it'
            )
        if key in options:
            raise taktlog.InputError(
                f'"{field:.40}" is a second {key}; write options as in "tolerance=0.05"'
            )
        options[key] = _OPTIONS[key](value)
    return Item(item, **options)


def _entries(path: Path) -> Iterator[tuple[str, str]]:
    first = True
    for number, line in enumerate(taktlog.read_text(path).split("\n"), 1):
        fields = _fields(line)
        if fields and not fields[0].startswith("#"):
            if not (first and _TITLE.fullmatch(fields[0].lower())):
                yield f"{path}:{number}", line
            first = False


def load(items: Path | Iterable[str | Item]) -> list[Item]:
    """The items of a file or of a setting, in order and each once."""
    entries: Iterable[tuple[str, str | Item]]
    if isinstance(items, Path):
        entries = _entries(items)
    else:
        entries = ((f"item {number}", entry) for number, entry in enumerate(items, 1))
    found: dict[str, Item] = {}
    for place, entry in entries:
        try:
            _add(found, parse_line(entry) if isinstance(entry, str) else entry)
        except taktlog.InputError as error:
            raise taktlog.InputError(f"{place}: {error}") from None
    if not found:
        where = f"{items}: " if isinstance(items, Path) else ""
        raise taktlog.InputError(f"{where}there are no items; list one on each line")
    return list(found.values())


def _add(found: dict[str, Item], item: Item) -> None:
    earlier = found.setdefault(item.name, item)
    if len(found) > MAX_ITEMS:
        raise taktlog.InputError(f"a source takes at most {MAX_ITEMS} items; split the list")
    if earlier == item:
        return
    plain = Item(item.item, item.alias)
    if earlier == plain:
        found[item.name] = item
    elif item != plain or earlier.item != item.item:
        raise taktlog.InputError(
            f'"{item.name}" is listed before with other settings; remove one, or change its alias'
        )
