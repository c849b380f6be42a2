"""Tables to frozen attrs classes, strictly, with errors that lead to the key."""

import contextlib
import enum
import functools
import typing
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar

import attrs
import cattrs

from taktlog._component import Component
from taktlog._errors import InputError, SettingError, suggest
from taktlog._units import parse_duration, parse_size

T = TypeVar("T")
FRAMEWORK_KEYS = {  # of a component's table, beside its `type` and its own settings
    "cycle": ("program",),
    "source": ("name", "fallback"),
    "service": ("name",),
    "exporter": ("name", "series", "max_backoff", "catch_up"),
}
_EXPECTED: dict[Any, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    dict: "a table",
    list: "a list in [brackets]",
}


@contextlib.contextmanager
def under(*keys: str | int) -> Iterator[None]:
    """Turn any InputError into a SettingError below these keys."""
    try:
        yield
    except InputError as error:
        raise SettingError(str(error), *keys, *getattr(error, "keys", ())) from None


def key_of(field: "attrs.Attribute[Any]") -> str:
    """A field's key in a table: its name without the unit, or `metadata["key"]`."""
    return str(field.metadata.get("key") or field.name.removesuffix("_ns").removesuffix("_bytes"))


def expect(value: Any, kind: type[T]) -> T:
    if kind is float and type(value) is int and abs(value) < 2**1000:
        value = float(value)
    if type(value) is not kind:
        raise SettingError(f"expected {_EXPECTED[kind]}, got {value!r:.60}")
    return value


def _size(value: object) -> int:
    return value if type(value) is int and value >= 0 else parse_size(str(value))


def _is_kind(hint: Any) -> bool:
    return isinstance(hint, type) and issubclass(hint, Component) and "point" in vars(hint)


class Structurer:
    """`find(kind, type_name)` gives a component's class, and `types(point)` those on offer."""

    def __init__(
        self,
        folder: Path,
        find: Callable[[Any, str], type],
        types: Callable[[str], Mapping[str, type]],
    ) -> None:
        self._folder, self._find, self._types = folder, find, types
        self._converter = converter = cattrs.BaseConverter()
        for kind in (bool, int, float, str):
            converter.register_structure_hook(kind, expect)
        converter.register_structure_hook(Path, self._path)
        origin: Callable[[Any], Any] = typing.get_origin
        hooks: list[tuple[Callable[[Any], bool], Callable[[Any, Any], Any]]] = [
            (lambda hint: bool(attrs.has(hint)), self._settings),
            (_is_kind, self._component),
            (lambda hint: origin(hint) in (tuple, list), self._sequence),
            (lambda hint: origin(hint) in (dict, Mapping), self._mapping),
            (lambda hint: origin(hint) in (UnionType, typing.Union), self._union),
            (lambda hint: origin(hint) is Literal or isinstance(hint, enum.EnumType), _choice),
        ]
        for applies, hook in hooks:
            converter.register_structure_hook_func(applies, hook)

    def structure(self, value: object, hint: type[T]) -> T:
        with under():
            return self._converter.structure(value, hint)

    def _path(self, value: object, _: object) -> Path:
        if not expect(value, str) or "\0" in str(value):
            raise SettingError("expected a path")
        return self._folder / Path(str(value)).expanduser()

    def _component(self, value: object, kind: type[Component]) -> Any:
        table = {"type": value} if isinstance(value, str) else lower_keys(value)
        if "type" not in table:
            known = suggest(
                "", self._types(kind.point), f"{kind.point} types of the listed plugins"
            )
            raise SettingError(f'missing key "type"; add it: {known}')
        with under("type"):
            chosen = self._find(kind, expect(table.pop("type"), str))
        return self._settings(table, chosen, ("type", *FRAMEWORK_KEYS.get(kind.point, ())))

    def _settings(self, value: object, cls: Any, other_keys: tuple[str, ...] = ()) -> Any:
        table = lower_keys(value)
        fields = {key_of(f): f for f in (attrs.fields(cls) if attrs.has(cls) else ()) if f.init}
        for key in table.keys() - fields.keys():
            known = [name for name in (*fields, *other_keys) if name != key]
            raise SettingError(f"unknown key; {suggest(key, known, 'keys')}", key)
        arguments: dict[str, Any] = {}
        for key, field in fields.items():
            if key not in table:
                if field.default is attrs.NOTHING:
                    raise SettingError(f'missing key "{key}"; add it')
                if isinstance(field.default, Path):
                    arguments[field.alias] = self._folder / field.default
                continue
            with under(key):
                if field.name.endswith(("_ns", "_bytes")):
                    parse = parse_duration if field.name.endswith("_ns") else _size
                    arguments[field.alias] = parse(table[key])
                else:
                    arguments[field.alias] = self.structure(table[key], _hints(cls)[field.name])
        try:
            return cls(**arguments)
        except InputError:
            raise
        except ValueError as error:  # from attrs' own validators
            raise SettingError(str(error.args[0])) from None

    def _sequence(self, value: object, hint: Any) -> Any:
        items = []
        for position, item in enumerate([value] if type(value) is str else expect(value, list)):
            with under(position):
                items.append(self.structure(item, typing.get_args(hint)[0]))
        return typing.get_origin(hint)(items)

    def _mapping(self, value: object, hint: Any) -> Any:
        items = {}
        for key, item in expect(value, dict).items():
            with under(key):
                items[key] = self.structure(item, typing.get_args(hint)[1])
        return items

    def _union(self, value: object, hint: Any) -> Any:
        """The first member that takes the value. Else the error of the one that got furthest."""
        errors = []
        for member in typing.get_args(hint):
            if member is not NoneType:
                try:
                    return self.structure(value, member)
                except SettingError as error:
                    errors.append(error)
        raise max(errors, key=lambda error: (len(error.keys), "expected" not in str(error)))


@functools.cache
def _hints(cls: type) -> dict[str, Any]:
    return typing.get_type_hints(cls)


def lower_keys(value: object) -> dict[str, Any]:
    table = {}
    for key, item in expect(value, dict).items():
        if key.lower() in table:
            raise SettingError("given twice; remove one", key)
        table[key.lower()] = item
    return table


def _choice(value: object, hint: Any) -> Any:
    options = typing.get_args(hint) or list(hint)
    choices = {str(getattr(option, "value", option)): option for option in options}
    for spelling, option in choices.items():
        if spelling == value:
            return option
    for spelling, option in choices.items():
        if spelling.lower() == str(value).lower():
            return option
    raise SettingError(f"{value!r:.60} is not a choice; {suggest(str(value), choices, 'choices')}")
