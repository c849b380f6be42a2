"""Loading the plugins that a deployment or a command names, and no others."""

import functools
import os
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import pluggy

from taktlog import _hooks
from taktlog._component import Component
from taktlog._config.settings import Structurer
from taktlog._errors import InputError, suggest
from taktlog._modules import import_user_module
from taktlog._reporter import describe

T = TypeVar("T")
HOOKS = [name for name in vars(_hooks) if name.startswith("taktlog_")]
POINTS = [name[len("taktlog_") : -1] for name in HOOKS if name != "taktlog_pages"]


@functools.cache
def installed(group: str = "taktlog") -> dict[str, metadata.EntryPoint]:
    found = {point.name: point for point in metadata.entry_points(group=group)}
    return dict(sorted(found.items()))


class Plugins:
    """A set of loaded plugins: installed names, or paths of Python files.

    `hook` calls their hooks. Paths, here and in settings, are relative to `folder`.
    """

    def __init__(self, names: Iterable[str] = (), folder: str | os.PathLike[str] = ".") -> None:
        self._folder = Path(folder).absolute()
        self._manager = pluggy.PluginManager("taktlog")
        self._manager.add_hookspecs(_hooks)
        self._components: dict[str, dict[str, tuple[str, type]]] = {p: {} for p in POINTS}
        self._structurer = Structurer(self._folder, self._find, self.types)
        self.hook = self._manager.hook
        for name in names:
            self.load(name)

    @staticmethod
    def installed() -> list[str]:
        """The names of all installed plugins. None is imported."""
        return list(installed())

    def load(self, name: str) -> None:
        """Add a plugin. Raises InputError with the cause if it does not work."""
        module = self._import(name)
        if self._manager.is_registered(module):
            return
        for attribute, function in vars(module).items():
            if attribute.startswith("taktlog_") and callable(function):
                if attribute not in HOOKS:
                    known = suggest(attribute, HOOKS, "hooks")
                    raise InputError(f'plugin "{name}": unknown hook "{attribute}"; {known}')
                if not hasattr(function, "taktlog_impl"):
                    raise InputError(f'plugin "{name}": mark {attribute} with @taktlog.hookimpl')
        others = list(self._manager.get_plugins())
        try:
            self._manager.register(module, name)
            self._manager.check_pending()
            for point in POINTS:
                for offer in self._manager.subset_hook_caller(f"taktlog_{point}s", others)():
                    self._add(name, point, offer)
        except Exception as error:
            raise InputError(f'plugin "{name}": {describe(error)}') from None

    def _import(self, name: str) -> ModuleType:
        if name.endswith(".py"):
            return import_user_module(name, self._folder)
        point = installed().get(name) or installed().get(name.lower())
        if point is None:
            known = suggest(name, installed(), "installed plugins")
            raise InputError(f'no plugin "{name}" is installed; {known}')
        try:
            module: ModuleType = point.load()
        except Exception as error:
            raise InputError(f'plugin "{name}" fails to import: {describe(error)}') from None
        return module

    def _add(self, plugin: str, point: str, offer: Any) -> None:
        if not hasattr(offer, "items"):
            raise InputError(f'taktlog_{point}s must return a dict such as {{"name": Class}}')
        for type_name, cls in offer.items():
            if not (isinstance(cls, type) and issubclass(cls, Component) and cls.point == point):
                raise InputError(f'"{type_name}" must be a subclass of {point.capitalize()}')
            if other := self._components[point].get(type_name):
                raise InputError(f'the {point} "{type_name}" is also in "{other[0]}"; list one')
            self._components[point][type_name] = plugin, cls

    def _find(self, kind: type[Component], type_name: str) -> type:
        known = self._components[kind.point]
        if found := known.get(type_name) or known.get(type_name.lower()):
            return found[1]
        advice = suggest(type_name, known, f"{kind.point} types of the listed plugins")
        if type_name in installed() and not self._manager.has_plugin(type_name):
            advice = f'add "{type_name}" to `plugins`'
        raise InputError(f'unknown {kind.point} "{type_name}"; {advice}')

    def types(self, point: str) -> dict[str, type]:
        """The classes of one extension point, such as "exporter", by `type` name."""
        return {name: cls for name, (_, cls) in self._components[point].items()}

    def supplier(self, component: Component) -> str:
        """The name of the plugin that a component comes from."""
        offers = self._components[component.point].values()
        return next(plugin for plugin, cls in offers if cls is type(component))

    def build(self, cls: type[T], table: object) -> T:
        """Make settings from a table. For a kind, such as Transport, its `type` picks the class.

        Raises SettingError, whose `keys` lead to the value at fault.
        """
        return self._structurer.structure(table, cls)
