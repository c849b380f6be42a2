"""`taktlog plugins`."""

import enum
import inspect
import json
import textwrap
import types
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

import taktlog

_KINDS = {bool: "true or false", int: "whole number", float: "number", str: "text", Path: "path"}


def plugins(
    name: Annotated[str | None, typer.Argument(help="Print this plugin's settings.")] = None,
) -> None:
    """List the plugins, or one's settings and their defaults."""
    if name is not None:
        print("\n\n".join(_settings(*offer) for offer in _offers(name)) or f"{name}: no components")
        return
    for plugin in taktlog.Plugins.installed():
        try:
            offers = _offers(plugin)
        except taktlog.InputError as error:
            print(f"{plugin:10} does not load: {error}")
            continue
        for point, type_name, cls in offers:
            summary = (inspect.getdoc(cls) or "").partition("\n")[0]
            called = "" if type_name == plugin else f'"{type_name}": '
            print(f"{plugin:10} {point:10} {called}{summary}")


def _offers(name: str) -> list[tuple[str, str, type]]:
    from taktlog._config.plugins import POINTS

    loaded = taktlog.Plugins([name])
    return [(point, *offer) for point in POINTS for offer in loaded.types(point).items()]


def _settings(point: str, type_name: str, cls: type) -> str:
    about = textwrap.indent(inspect.getdoc(cls) or "", "# ", lambda line: True)
    head = [f"# {point} {type_name}", "#", about.replace(" \n", "\n"), f'type = "{type_name}"']
    return "\n".join([*head, *_keys(cls)])


def _keys(cls: type, outer: tuple[type, ...] = ()) -> Iterator[str]:
    """A line of TOML for each setting, and comments for the keys of a table among them."""
    import attrs

    from taktlog._config.settings import key_of

    hints = typing.get_type_hints(cls) if attrs.has(cls) else {}
    for field in (f for f in attrs.fields(cls) if f.init) if attrs.has(cls) else ():
        default, hint = field.default, hints[field.name]
        if isinstance(default, attrs.Factory):  # type: ignore[arg-type]
            default = None if default.takes_self else default.factory()
        if default is attrs.NOTHING or default is None:
            need = "optional" if default is None else "required"
            unit = {"ns": "duration", "bytes": "size"}.get(field.name.rpartition("_")[2])
            yield f"# {key_of(field)} = <{unit or _kind(hint)}>  ({need})"
        else:
            yield f"{key_of(field)} = {_spell(field.name, default)}"
        for inner in (hint, *typing.get_args(hint)):
            # The keys of a component depend on its type, and have a listing of their own.
            if attrs.has(inner) and not hasattr(inner, "point") and inner not in (cls, *outer):
                yield from (
                    f"#   {line.removeprefix('# ')}" for line in _keys(inner, (cls, *outer))
                )


def _kind(hint: Any) -> str:
    """A type in the words of a deployment file."""
    origin = typing.get_origin(hint)
    parts = [part for part in typing.get_args(hint) if part not in (types.NoneType, ...)]
    if origin is typing.Literal:
        return " or ".join(map(json.dumps, parts))
    if origin in (types.UnionType, typing.Union):
        return " or ".join(dict.fromkeys(map(_kind, parts)))
    if origin in (tuple, list):
        return "list"
    if isinstance(hint, enum.EnumType):
        return " or ".join(json.dumps(choice.value) for choice in hint)  # type: ignore[var-annotated]
    return str(getattr(hint, "point", None) or _KINDS.get(hint, "table"))


def _spell(name: str, value: object) -> str:
    if isinstance(value, int) and name.endswith("_ns"):
        value = taktlog.format_duration(value)
    elif isinstance(value, int) and name.endswith("_bytes"):
        value = taktlog.format_size(value).replace(" ", "")
    elif isinstance(value, enum.Enum):
        value = value.value
    return json.dumps(value, default=lambda other: str(other) if isinstance(other, Path) else {})
