"""`taktlog plugins`."""

import enum
import inspect
import json
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import taktlog


def plugins(
    name: Annotated[str | None, typer.Argument(help="Print this plugin's settings.")] = None,
) -> None:
    """List the installed plugins, or one plugin's settings with their defaults."""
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
    import attrs

    from taktlog._config.settings import key_of

    about = textwrap.indent(inspect.getdoc(cls) or "", "# ", lambda line: True)
    lines = [f"# {point} {type_name}", "#", about.replace(" \n", "\n"), f'type = "{type_name}"']
    for field in attrs.fields(cls) if attrs.has(cls) else ():
        if not field.init:
            continue
        default = field.default
        if isinstance(default, attrs.Factory):  # type: ignore[arg-type]
            default = None if default.takes_self else default.factory()
        if default is attrs.NOTHING or default is None:
            need = "optional" if default is None else "required"
            lines.append(f"# {key_of(field)} = <{_kind(field)}>  ({need})")
        else:
            lines.append(f"{key_of(field)} = {_spell(field.name, default)}")
    return "\n".join(lines)


def _kind(field: Any) -> str:
    import re

    if field.name.endswith(("_ns", "_bytes")):
        return "duration" if field.name.endswith("_ns") else "size"
    text = field.type.__name__ if isinstance(field.type, type) else str(field.type)
    text = re.sub(r"\w+\.(?=\w)| \| None|, \.\.\.", "", text).replace("tuple", "list")
    return re.sub(r"Optional\[(.*)\]", r"\1", text)


def _spell(name: str, value: object) -> str:
    if isinstance(value, int) and name.endswith("_ns"):
        value = taktlog.format_duration(value)
    elif isinstance(value, int) and name.endswith("_bytes"):
        value = taktlog.format_size(value).replace(" ", "")
    elif isinstance(value, enum.Enum):
        value = value.value
    return json.dumps(value, default=lambda other: str(other) if isinstance(other, Path) else {})
