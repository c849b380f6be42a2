"""All that a program can rely on is listed, so that none of it changes by accident.

`python -m tests.framework.test_public_api` prints the list as it is now.
"""

import importlib
import inspect
import pkgutil
import typing
from importlib import metadata
from pathlib import Path

import attrs
import typer

import taktlog
from taktlog import _hooks
from taktlog._cli.main import app
from taktlog._config.plugins import HOOKS, POINTS
from taktlog._config.settings import key_of

PLUGINS = [p.name for p in metadata.distribution("taktlog").entry_points if p.group == "taktlog"]
# taktlog hands these out, so how they are made is not public.
HANDED_OUT = {"Context", "Feed", "Loop", "Port", "ProcessImage", "Run", "Series", "Results"}


def arguments(function):
    """Names, kinds and whether each has a default."""
    signature = inspect.signature(function)
    bare = [
        one.replace(annotation=one.empty, default=one.empty if one.default is one.empty else ...)
        for one in signature.parameters.values()
        if one.name != "self"
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "")


def described(name, thing):
    if not inspect.isclass(thing):
        yield name + (arguments(thing) if inspect.isroutine(thing) else "")
        return
    made = "__init__" in vars(thing) and thing.__name__ not in HANDED_OUT
    yield name + (arguments(thing.__init__) if made else "")
    for member in vars(thing):
        if not member.startswith("_"):
            value = getattr(thing, member)
            yield f"{name}.{member}{arguments(value) if inspect.isfunction(value) else ''}"


def names():
    modules = {taktlog: dir(taktlog)}
    for root in map(importlib.import_module, ("taktlog", "taktlog_plugins", "taktlog_emulators")):
        for found in pkgutil.walk_packages(root.__path__, f"{root.__name__}."):
            if "._" not in found.name:
                module = importlib.import_module(found.name)
                modules[module] = getattr(module, "__all__", ())
    for module, public in modules.items():
        for name in public:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))


def keys(hint):
    """Those of a settings class, and of the tables within it."""
    if not attrs.has(hint):
        for inner in typing.get_args(hint):
            yield from keys(inner)
    elif "point" not in vars(hint):
        hints = typing.get_type_hints(hint)
        for field in attrs.fields(hint):
            if field.init:
                yield key_of(field)
                yield from (f"{key_of(field)}.{key}" for key in keys(hints[field.name]))


def flags(path, command):
    for parameter in command.params:
        spellings = [*parameter.opts, *parameter.secondary_opts]
        yield from (f"{path} {one if one[0] == '-' else one.upper()}" for one in spellings)
    for name in command.list_commands(None) if hasattr(command, "list_commands") else ():
        yield f"{path} {name}"
        yield from flags(f"{path} {name}", command.get_command(None, name))


def surface():
    yield from names()
    yield from (f"hook {name}{arguments(getattr(_hooks, name))}" for name in HOOKS)
    plugins = taktlog.Plugins(PLUGINS)
    for point in POINTS:
        for name, settings in plugins.types(point).items():
            yield from (f"setting {point} {name} {key}".strip() for key in ("", *keys(settings)))
    yield from flags("command", typer.main.get_command(app))


def test_the_public_api_is_the_one_that_is_listed():
    """A line may join the list, or gain an optional argument. None that is released may leave."""
    listed = Path(__file__).with_name("public_api.txt").read_text().splitlines()
    assert sorted(set(surface())) == listed


if __name__ == "__main__":
    print(*sorted(set(surface())), sep="\n")
