"""Variables and their IEC 61131-3 types."""

import functools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import attrs

from taktlog._errors import InputError, suggest

# Each type's code, which means the same to struct and to numpy.
CODES = {
    "BOOL": "?",
    "SINT": "b",
    "USINT": "B",
    "INT": "h",
    "UINT": "H",
    "DINT": "i",
    "UDINT": "I",
    "LINT": "q",
    "ULINT": "Q",
    "REAL": "f",
    "LREAL": "d",
    "BYTE": "B",
    "WORD": "H",
    "DWORD": "I",
    "LWORD": "Q",
    "STRING": "O",
}
MAX_COLUMNS = 65_536
MAX_STRING_BYTES = 65_535
MAX_NAME_LENGTH = 1024
_TYPE = re.compile(
    r"(?:ARRAY ?\[ ?(-?\d{1,9}) ?\.\. ?(-?\d{1,9}) ?\] ?OF )?([A-Z]+) ?(?:[\[(](\d{1,9})[\])])?"
)


class _Type(NamedTuple):
    base: str
    elements: int | None
    length: int | None


@functools.lru_cache(maxsize=1024)
def _parse_type(text: str) -> _Type:
    match = _TYPE.fullmatch(" ".join(text.upper().split()))
    if not match or match[3] not in CODES or (match[1] and match[4] and match[3] != "STRING"):
        raise InputError(f'unknown type "{text}"; {suggest(text.upper(), CODES, "types")}')
    count = int(match[2]) - int(match[1]) + 1 if match[1] else None
    length = int(match[4]) if match[4] else None
    if match[3] != "STRING" and length is not None:
        count, length = length, None
    if count is not None and not 1 <= count <= MAX_COLUMNS:
        raise InputError(f'type "{text}": an array has 1 to {MAX_COLUMNS} elements')
    if length is not None and not 1 <= length <= MAX_STRING_BYTES:
        raise InputError(f'type "{text}": a STRING has 1 to {MAX_STRING_BYTES} bytes')
    return _Type(match[3], count, length)


def _spell_type(text: str) -> str:
    base, count, length = _parse_type(str(text))
    element = base if length is None else f"{base}[{length}]"
    return element if count is None else f"ARRAY[0..{count - 1}] OF {element}"


@attrs.frozen(cache_hash=True)
class Variable:
    """A named, typed value.

    `type` is written "LREAL", "STRING[32]", "REAL[4]" or "ARRAY[0..3] OF REAL". A program reads
    `fallback` while the value is absent. With a `tolerance` the store may keep the variable by
    SDT-LSM.
    """

    name: str = attrs.field(converter=str)
    type: str = attrs.field(default="LREAL", converter=_spell_type)
    unit: str = attrs.field(default="", kw_only=True)
    fallback: bool | int | float | str | None = attrs.field(default=None, kw_only=True, eq=False)
    tolerance: float | None = attrs.field(
        default=None, kw_only=True, converter=attrs.converters.optional(float)
    )

    def __attrs_post_init__(self) -> None:
        if not 0 < len(self.name) <= MAX_NAME_LENGTH:
            raise InputError(
                f'variable "{self.name[:40]}": a name has 1 to {MAX_NAME_LENGTH} characters'
            )
        if self.tolerance is None:
            return
        if not (math.isfinite(self.tolerance) and self.tolerance >= 0):
            raise InputError(f'"{self.name}": the tolerance {self.tolerance} must be 0 or more')
        if self.base in ("BOOL", "STRING"):
            raise InputError(f'"{self.name}" is a {self.base}; only numbers take a tolerance')

    @property
    def base(self) -> str:
        """The type of one element, without a length: "REAL", "STRING"."""
        return _parse_type(self.type).base

    @property
    def count(self) -> int | None:
        """The number of elements of an array; None for a single value."""
        return _parse_type(self.type).elements

    @property
    def length(self) -> int | None:
        """A STRING's declared length in bytes of UTF-8."""
        return _parse_type(self.type).length

    @property
    def dtype(self) -> str:
        """The numpy type of one element. Text is held as Python objects."""
        return CODES[self.base]


def as_variables(variables: Iterable[Variable] | Mapping[str, str]) -> tuple[Variable, ...]:
    if isinstance(variables, Mapping):
        return tuple(Variable(name, type_) for name, type_ in variables.items())
    variables = tuple(variables)
    if not all(isinstance(variable, Variable) for variable in variables):
        raise InputError('variables need their types; give them as {"x": "LREAL", "n": "DINT"}')
    return variables


@attrs.frozen(eq=False)
class Schema:
    """A series' variables in declared order (or a mapping of name to type), and its cycle."""

    variables: tuple[Variable, ...] = attrs.field(converter=as_variables)
    period_ns: int | None = attrs.field(default=None, converter=attrs.converters.optional(int))
    every: int = attrs.field(default=1, converter=int)
    _by_name: dict[str, Variable] = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_by_name", {v.name: v for v in self.variables})
        if len(self._by_name) < len(self.variables):
            twice = Counter(v.name for v in self.variables).most_common(1)[0][0]
            raise InputError(f'two variables are named "{twice}"; rename one')
        if sum(v.count or 1 for v in self.variables) > MAX_COLUMNS:
            raise InputError(f"a record holds at most {MAX_COLUMNS} values; split the series")

    @functools.cached_property
    def _text(self) -> str:
        """Schemas are compared for every block, and may have thousands of variables."""
        described = [(v.name, v.type, v.unit, v.tolerance) for v in self.variables]
        return repr((described, self.period_ns, self.every))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schema) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    @property
    def names(self) -> list[str]:
        return list(self._by_name)

    @functools.cached_property
    def lossy(self) -> bool:
        """Whether any variable has a tolerance."""
        return any(variable.tolerance for variable in self.variables)

    def __contains__(self, name: str) -> bool:
        return name in self._by_name

    def __getitem__(self, name: str) -> Variable:
        if name not in self._by_name:
            raise InputError(f'no variable "{name}"; {suggest(name, self._by_name, "variables")}')
        return self._by_name[name]

    def match(self, patterns: Iterable[str]) -> list[str]:
        """The names that the patterns select, in the patterns' order. `*` is the only wildcard."""
        found: dict[str, None] = {}
        for pattern in patterns:
            names = matching(pattern, self._by_name)
            if not names:
                known = suggest(pattern, self._by_name, "variables")
                raise InputError(f'no variable matches "{pattern}"; {known}')
            found.update(dict.fromkeys(names))
        return list(found)

    def select(self, names: Iterable[str]) -> "Schema":
        """The schema of those of `names` that this one has, in the order given."""
        chosen = [self._by_name[name] for name in names if name in self._by_name]
        return Schema(chosen, self.period_ns, self.every)

    def with_tolerances(self, tolerances: Mapping[str, float]) -> "Schema":
        """Set tolerances by name or pattern. A pattern reaches only REAL and LREAL variables."""
        changed = dict(self._by_name)
        for pattern in sorted(tolerances, key=lambda pattern: pattern in self):
            for name in self.match([pattern]):
                if name == pattern or changed[name].base in ("REAL", "LREAL"):
                    changed[name] = attrs.evolve(changed[name], tolerance=tolerances[pattern])
        return Schema(changed.values(), self.period_ns, self.every)


def matching(pattern: str, names: Mapping[str, object]) -> list[str]:
    if "*" not in pattern:
        return [pattern] if pattern in names else []
    first, *middle, last = map(re.escape, pattern.split("*"))
    # Atomic groups keep a pattern with many stars from backtracking for ever.
    expression = re.compile(first + "".join(f"(?>.*?{p})" for p in middle) + f".*{last}", re.S)
    return [name for name in names if expression.fullmatch(name)]
