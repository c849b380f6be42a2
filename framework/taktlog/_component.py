"""What all components share."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import attrs

from taktlog._errors import SettingError, suggest
from taktlog._layout import KEY, Layout
from taktlog._schema import Schema

if TYPE_CHECKING:
    from taktlog._store.medium import Storage


@attrs.frozen
class SeriesPlan:
    """A series that a deployment will write.

    If it `follows` a source, the types in `schema` are provisional. `record_bytes` is the size
    of an uncompressed record.
    """

    schema: Schema
    storage: "Storage"
    follows: str | None = None

    @property
    def record_bytes(self) -> int:
        return Layout(self.schema.variables, KEY.size).size


@attrs.frozen
class Outline:
    """What a deployment consists of, for components that refer to other parts of it."""

    folder: Path
    period_ns: int | None
    series: Mapping[str, SeriesPlan]
    sources: Mapping[str, "Component"]
    services: Mapping[str, "Component"]

    def find_series(self, name: str, key: str = "series") -> SeriesPlan:
        """A series' plan. Raises a SettingError about the setting `key` if there is none."""
        if name not in self.series:
            raise SettingError(f'no series "{name}"; {suggest(name, self.series, "series")}', key)
        return self.series[name]


def check_folder(path: Path) -> None:
    """Raise a SettingError about `path` unless it is, or can become, a folder to write in."""
    existing = next(folder for folder in (path, *path.parents) if os.path.exists(folder))
    if not existing.is_dir():
        raise SettingError(f"{existing} is a file; name a folder", "path")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise SettingError(f"cannot write in {existing}; allow it, or name another folder", "path")


class Component:
    """A frozen attrs class whose fields are its settings.

    A field `x_ns` is the duration `x` in a deployment, and `x_bytes` the size `x`. A Path is
    relative to the deployment file. A field typed as a kind of component, such as Transport, is a
    table with a `type`. Raise SettingError from `__attrs_post_init__` to refuse a value.

    Each process of a deployment builds its own copy, so building one must have no side effects.
    """

    __slots__ = ()
    point: ClassVar[str]  # the hook `taktlog_<point>s` supplies the components of a kind

    def check(self, outline: Outline) -> None:
        """Raise SettingError if this cannot work in the deployment. Runs before anything starts."""

    def prepare(self) -> None:
        """For a source, exporter or service: do slow imports here, in the process that runs it.

        The first cycle waits for this, so that start-up does not compete with it for the cores.
        """
