"""The names under which a series reaches a collector."""

import os
import re
from uuid import UUID

import attrs

from taktlog._errors import SettingError

_MAX_MACHINE_BYTES = 200


def machine_name(given: str | None) -> str:
    """The name given, or else the host's. Raises SettingError unless it can be a folder's."""
    name = os.uname().nodename if given is None else given
    if not (
        name.isprintable()
        and re.fullmatch(r"[^./\\ ][^/\\]*(?<! )", name)
        and len(name.encode()) <= _MAX_MACHINE_BYTES
    ):
        raise SettingError(
            f"{name[:60]!r} cannot name a machine; use up to {_MAX_MACHINE_BYTES} bytes of text "
            'without a slash, a leading dot or outer spaces, as in "mill7"',
            "machine",
        )
    return name


def check_series_name(name: str) -> None:
    """Raise InputError for a name that no store can hold, or that reads as a way out of one."""
    from taktlog._store.folders import folder_name  # late, since it brings numpy

    folder_name(name)
    if {"", ".", ".."}.intersection(re.split(r"[/\\]", name)):
        raise SettingError(f"a collector refuses the series name {name!r}; rename it", "series")


@attrs.frozen
class Origin:
    """One series of one machine. Raises InputError for a name such as `../x`."""

    machine: str
    series: str
    uuid: UUID

    def __attrs_post_init__(self) -> None:
        machine_name(self.machine)
        check_series_name(self.series)

    def __str__(self) -> str:
        return f'series "{self.series}" of "{self.machine}"'
