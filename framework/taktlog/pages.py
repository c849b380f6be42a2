"""What a plugin needs to add pages to the viewer, through the hook `taktlog_pages(site)`."""

import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

import taktlog
from taktlog._errors import InputError, SettingError, suggest
from taktlog._store.medium import Medium
from taktlog._units import parse_time
from taktlog._worker import Service

if TYPE_CHECKING:
    from taktlog._component import Outline
    from taktlog._config.plugins import Plugins
    from taktlog._store.series import Series

__all__ = ["Page", "Request", "Site", "Viewer", "view"]


@attrs.frozen(kw_only=True)
class Site:
    """What the viewer shows.

    `stores` follows the disk: it maps "" to the series that the viewer was opened on, and a
    machine's or a capture's key to its store. `outline` is there when the viewer is a service.
    `file` is the one file that may be edited; without it the viewer is read-only.
    """

    stores: Mapping[str, Mapping[str, "Series"]] = attrs.field(factory=dict)
    outline: "Outline | None" = None
    file: Path | None = None

    def save(self, text: str) -> None:
        """Replace `file`, so that a power cut leaves the old text or the new."""
        if self.file is None:
            raise InputError("the viewer is read-only; start it with a file to edit")
        target = self.file.resolve()
        medium, draft = Medium(target.parent), f".{target.name}.{os.urandom(4).hex()}"
        try:
            medium.append(draft, text.encode())
            if target.exists():
                shutil.copymode(target, target.with_name(draft))
            medium.sync(draft)
            medium.rename(draft, target.name)
            medium.sync_folder()
        finally:
            medium.remove(draft)


@attrs.frozen(kw_only=True)
class Request:
    """One call of a page's API. The methods raise InputError, which the viewer answers with 400.

    `store` holds the series that the parameter `store` chooses, `status` is that of the
    deployment that records them (None if none does), and `body` is the parsed JSON.
    """

    query: Mapping[str, Sequence[str]] = attrs.field(factory=dict)
    store: Mapping[str, "Series"] = attrs.field(factory=dict)
    status: Callable[[], dict[str, Any] | None] = lambda: None
    body: Any = None

    def text(self, name: str, default: str | None = None) -> str:
        """A parameter. Without a default it is required."""
        if values := self.query.get(name):
            return values[-1]
        if default is None:
            raise InputError(f'the parameter "{name}" is missing; add it')
        return default

    def integer(
        self, name: str, default: int | None = None, low: int = 0, high: int = 2**63 - 1
    ) -> int:
        """A whole number from `low` to `high`."""
        text = self.text(name, None if default is None else str(default))
        if not (re.fullmatch(r"-?[0-9]{1,19}", text) and low <= int(text) <= high):
            raise InputError(f'{name}: "{text[:40]}" is not a whole number from {low} to {high}')
        return int(text)

    def time_ns(self, name: str) -> int | None:
        """A time, given in ISO 8601 or in nanoseconds. None if it is not given."""
        try:
            return parse_time(text[:64]) if (text := self.text(name, "")) else None
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def series(self) -> "Series":
        """The series that the parameter `series` names; without it, the store's only one."""
        name = self.text("series", "")
        if not name and len(names := list(self.store)) == 1:
            name = names[0]
        if name and (found := self.store.get(name)):
            return found
        problem = f'no series "{name}"' if name else 'the parameter "series" is missing'
        raise InputError(f"{problem}; {suggest(name, self.store, 'series')}")


@attrs.frozen(kw_only=True)
class Page:
    """A page of the viewer. Pages with the same `title` are sections of one tab, by `order`.

    The files in `static` are served under /pages/<name>/, and the default export of its
    `module` draws the page. `get`, `post` and `put` map the rest of a path under /api/<name>/ to
    a function. It runs in a thread, beside others, and returns what JSON can hold or numpy
    arrays. Only `put` may change anything, and it is refused while the viewer is read-only.
    """

    name: str = attrs.field(validator=attrs.validators.matches_re(r"[a-z][a-z0-9_-]*"))
    title: str
    static: Path
    module: str = "page.js"
    order: int = 50
    get: Mapping[str, Callable[[Request], Any]] = attrs.field(factory=dict)
    post: Mapping[str, Callable[[Request], Any]] = attrs.field(factory=dict)
    put: Mapping[str, Callable[[Request], Any]] = attrs.field(factory=dict)


class Viewer(Service):
    """The service `web`, as far as a command may know it."""

    __slots__ = ()

    async def serve(
        self, folder: Path | None, plugins: "Plugins", listening: Callable[[str], None]
    ) -> None:
        """Serve `folder` with the plugins' pages until cancelled. `listening` gets the URL."""
        raise NotImplementedError


def view(
    folder: str | os.PathLike[str] | None = None, plugins: Iterable[str] = (), **settings: Any
) -> None:
    """For commands: serve a folder, or none, with the pages of `plugins` until Ctrl-C or SIGTERM.

    `settings` are those of the service `web`, such as `listen` and `edit`; None leaves one out.
    The address is printed to standard error.
    """
    from taktlog._deployment import plain

    def announce(url: str) -> None:
        print(f"the viewer is at {url}", file=sys.stderr, flush=True)

    loaded = taktlog.Plugins(["web", *plugins])
    try:
        viewer = loaded.build(Service, plain({**settings, "type": "web"}))
    except SettingError as error:
        place = f"--{str(error.keys[0]).replace('_', '-')}: " if error.keys else ""
        raise InputError(f"{place}{error}") from None
    assert isinstance(viewer, Viewer)
    path = None if folder is None else Path(folder)
    taktlog.run_until_stopped(lambda: viewer.serve(path, loaded, announce))
