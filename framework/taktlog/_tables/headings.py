"""The names, types and units that a header gives its columns."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

import attrs

from taktlog._schema import CODES, MAX_COLUMNS, MAX_NAME_LENGTH
from taktlog._tables import words
from taktlog._tables.options import Findings, quote
from taktlog._tables.rows import TEXT, VALUE, Row, as_row, kind_of
from taktlog._tables.shapes import Body
from taktlog._units import counted

_TYPED_NAME = re.compile(r"(.+?) ?(?:: ?(\w+(?:[\[(]\d+[\])])?)|[\[(]([A-Z]+\d*)[\])])", re.S)
_TYPE_KEYS = re.compile(r"(data[-_ ]?)?type?|datentyp", re.I)
_UNIT_KEYS = re.compile(r"v?units?|einheit|y_unit_label", re.I)


@attrs.frozen
class Heading:
    """`name` is empty if the file gives none. A `clock` times the columns to its right."""

    name: str = ""
    type: str | None = None
    unit: str = ""
    clock: bool = False


def tidy_name(name: str) -> str:
    """On one line, and with its accents as a keyboard types them."""
    name = " ".join(filter(None, (line.strip() for line in name.split("\n"))))
    return unicodedata.normalize("NFC", name) if any(map(unicodedata.combining, name)) else name


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with " (2)" and so on after those that repeat."""
    names = list(names)
    taken, seen, numbers = set(names), set(), dict.fromkeys(names, 1)
    for position, name in enumerate(names):
        while name in seen and names[position] in taken:
            numbers[name] += 1
            names[position] = f"{name} ({numbers[name]})"
        seen.add(name)
        taken.add(names[position])
    return names


def check_limits(headings: Sequence[Heading], findings: Findings) -> None:
    if len(headings) > MAX_COLUMNS:
        raise findings.refusal(f"it has more than {MAX_COLUMNS:,} columns; split it")
    for heading in headings:
        if len(heading.name) > MAX_NAME_LENGTH:
            raise findings.refusal(
                f"the name {quote(heading.name)} has over {MAX_NAME_LENGTH} characters; shorten it"
            )


def channel_rows(body: Body) -> list[Row]:
    """A header whose lines start with a key, which stands again above each column of times."""
    for position in range(len(body.above) - 1, -1, -1):
        names, *others = rows = body.above[position:]
        if names.cells[0] == "Name" and 0 in body.valued and len(names.filled) > 1:
            keys = (re.fullmatch(r"Data-Type|SampleTime.*|SymbolName", r.cells[0]) for r in others)
            return rows if names.cells.count("Name") > 1 or any(keys) else []
    return []


def channel_headings(rows: list[Row], body: Body, findings: Findings) -> list[Heading]:
    keyed = {row.cells[0]: row.cells for row in rows}
    names = keyed["Name"]
    if body.separator == " ":
        names = _mend_split_names(names, keyed, findings, rows[0].line)
    types, units = (keyed.get(key, []) for key in ("Data-Type", "Unit"))
    if body.separator == " " and len(units) != len(names):
        units = [unit for unit in units if not re.fullmatch(r"\((?!None).*\)", unit)]
    columns = [
        cells if cells[len(names) :] == [""] * (len(cells) - len(names)) else []
        for cells in (types, units)
    ]
    findings.detected["header"] = f"names in line {rows[0].line}"
    return [
        Heading("time", unit="ms", clock=True)
        if name == "Name"
        else Heading(tidy_name(name), words.declared_type(type_), re.sub(r" ?\(.*\)$", "", unit))
        for name, type_, unit in itertools.zip_longest(names, *columns, fillvalue="")
    ]


def _groups(cells: list[str]) -> list[list[str]]:
    starts = [position for position, cell in enumerate(cells) if cell == cells[0]]
    return [cells[start:end] for start, end in itertools.pairwise([*starts, len(cells)])]


def _mend_split_names(
    names: list[str], keyed: dict[str, list[str]], findings: Findings, line: int
) -> list[str]:
    """Where spaces both separate names and stand in them, the symbols' names say which is which."""
    symbols = keyed.get("SymbolName", names)
    pattern = keyed.get("Data-Type", symbols)
    mended = []
    for own, other, wanted in zip(*map(_groups, (names, symbols, pattern)), strict=False):
        if len(own) == len(wanted):
            mended += own
        elif len(other) == len(wanted):
            mended += ["Name", *other[1:]]
            findings.warnings["names"] = (
                f"names in line {line} hold the separator; used the symbols' names for them"
            )
        else:
            raise findings.refusal("names hold the separator; export with tabs instead", line)
    return mended


def plain_headings(body: Body, head: bytes, findings: Findings) -> list[Heading]:
    """Empty if no line names the columns."""
    rows, given = body.header_rows, findings.options.header
    types = next((row for row in rows[:8] if len(rows) > 1 and _has_types(row)), None)
    others = [row for row in rows if row is not types]
    if given == 0:
        return []
    if given:
        names = next((row for row in body.above if row.line == given), None)
        if names is None:
            raise findings.refusal("no names are in this line; check --header", given)
    elif others:
        names = max(others, key=lambda row: _fitness_for_names(row, others))
    else:
        _require_no_header(body, findings)
        return []
    others = [row for row in others if row is not names]
    names, more_names = _completed(names, [] if given else others)
    nearest = sorted(others, key=lambda row: abs(row.line - names.line))
    units = next((r for r in nearest if r is not more_names and _has_units(r, names)), None)
    roles = {"names": names, "types": types, "units": units}
    findings.detected["header"] = ", ".join(f"{k} in line {r.line}" for k, r in roles.items() if r)
    unused = [r for r in body.above if r.line > names.line and r not in (types, units, more_names)]
    if unused := [row for row in unused if not row.is_remark]:
        findings.warnings["header"] = (
            f"skipped {counted(len(unused), 'line')} between the names and the data, from line "
            f"{unused[0].line} (--header, --lines)"
        )
    _notice_earlier_table([row for row in body.above if row.line < names.line], findings)
    cells = [_cells(row, body, head, findings, row is names) for row in roles.values()]
    return [_heading(*column) for column in itertools.zip_longest(*cells, fillvalue="")]


def _notice_earlier_table(title: list[Row], findings: Findings) -> None:
    rows = [row for row in title if row.shape.startswith(VALUE) and row.shape.count(VALUE) > 1]
    if len(rows) > 1:
        findings.warnings["title"] = (
            f"skipped {counted(len(rows), 'row')} of values above the names, from line "
            f"{rows[0].line} (--header, --lines)"
        )


def _completed(names: Row, others: list[Row]) -> tuple[Row, Row | None]:
    """Some loggers title the time in one line and the channels in the next. Gives that too."""
    for row in others:
        if row.line == names.line + 1 and not row.cells[0] and not row.is_units:
            pairs = itertools.zip_longest(names.cells, row.cells, fillvalue="")
            cells = [first if first.strip("0123456789") else then or first for first, then in pairs]
            if cells != names.cells:
                return as_row(names.line, cells), row
    return names, None


def _heading(name: str, type_: str, unit: str) -> Heading:
    declared = words.declared_type(type_)
    if type_.islower() and declared in ("INT", "DINT", "REAL"):
        declared = None  # outside IEC 61131-3, these words do not say how wide a number is
    match = _TYPED_NAME.fullmatch(name[: 2 * MAX_NAME_LENGTH])
    if match and (suffix := words.declared_type(match[2] or match[3])):
        word = match[2] or match[3]
        if word.isupper() or word.upper() in CODES:
            name, declared = match[1], suffix
    if enclosed := re.fullmatch(r"[\[(](.*)[\])]", unit):
        unit = enclosed[1]
    if _UNIT_KEYS.fullmatch(unit) or (kind_of(unit) == VALUE and unit != "1"):
        unit = ""
    return Heading(tidy_name(name), declared, unit.strip("-"))


def _has_types(row: Row) -> bool:
    found = sum(words.declared_type(cell) is not None for cell in row.cells)
    keyed = _TYPE_KEYS.fullmatch(row.cells[0]) is not None
    shouted = row.cells[-1].isupper()
    return found > 0 and (keyed or 2 * found + shouted > len(row.filled))


def _has_units(row: Row, names: Row | None = None) -> bool:
    if _UNIT_KEYS.fullmatch(row.cells[0]):
        return True
    if words.SUMMARY.fullmatch(row.cells[0]) and VALUE in row.shape and TEXT not in row.shape[1:]:
        return False  # "Min, 0, 0" has no minutes
    cells = [cell for cell in row.cells if cell]
    found = sum(map(words.is_unit, cells))
    if names and row.line == names.line + 1 and TEXT in row.shape:
        return 3 * found >= len(cells)
    return 3 * found > 2 * len(cells)


def _fitness_for_names(row: Row, rows: list[Row]) -> tuple[int, ...]:
    texts = {cell for cell, kind in zip(row.cells, row.shape, strict=False) if kind == TEXT}
    over = next((other for other in rows if other.line == row.line - 1), None)
    complete = over and over.names_a_time and over.shape.count(TEXT) >= max(len(row.filled), 2)
    units = _has_units(row, over if complete else None) and (bool(over) or not row.names_a_time)
    # Names with a time among them, yet not "Date, 2026-03-01" from the title block.
    numbered = row.cells[1:3] == ["1", "2"]
    nearest = row is rows[0] and not any(map(words.CLOCK_ONLY.fullmatch, row.cells[1:2]))
    timed = row.names_a_time and (nearest or len(texts) > 1 or numbered)
    return not units, timed, len(texts)


def _require_no_header(body: Body, findings: Findings) -> None:
    row = body.above[-1] if body.above else None
    if row and row.shape.count(TEXT) > 1 and not row.is_remark and not body.aligned:
        raise findings.refusal(
            f"the rows have {body.width} cells, but line {row.line} has {row.reach} names; check "
            "the file, or give --separator, or --header 0 if it has no names",
            body.rows[0].line,
        )


def _cells(row: Row | None, body: Body, head: bytes, findings: Findings, names: bool) -> list[str]:
    """A header row's cells, each above its column."""
    if row is None:
        return []
    cells = [re.sub(r"^(#|//|;|% )\s*(?=\S)", "", row.cells[0]), *row.cells[1:]]
    if body.aligned:
        line = head.split(b"\n", row.line)[row.line - 1].decode()
        cells = _aligned_cells(cells, line, body)
        if len(cells) != body.width and names:
            raise findings.refusal(
                f"{len(cells)} names for {body.width} columns; put quotes round names that hold "
                "spaces, or give --header 0",
                row.line,
            )
        return cells if len(cells) == body.width else []
    filled = [cell for cell in cells if cell]
    doubled = len(cells) > 1.4 * body.width or body.filled[-1] >= len(cells)
    if doubled and len(filled) == len(body.filled):  # separators doubled in only one of the two
        placed = dict(zip(body.filled, filled, strict=True))
        return [placed.get(position, "") for position in range(body.width)]
    return cells[: as_row(0, cells).reach]


def _aligned_cells(cells: list[str], line: str, body: Body) -> list[str]:
    line = re.sub(r"^\s*(#|//|%|;)", "", line).strip()
    ways = [
        cells[1:] if cells[0] in ("#", "//", "%", ";") and len(cells) > body.width else cells,
        re.split(r"\s{2,}|\t", line),
        re.split(r"\s+(?![\s\[(])", line),
    ]
    for way in ways:
        if len(way) == body.width:
            return way
    first = body.rows[0].cells
    if len(first) > 1 and words.DATE_ONLY.fullmatch(first[0]) and ":" in first[1]:
        return next((["", *way] for way in ways if len(way) + 1 == body.width), cells)
    return cells
