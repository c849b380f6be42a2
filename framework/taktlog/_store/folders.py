"""A series' folder in a store, and the file that says which series it is."""

import hashlib
import json
import os
from pathlib import Path
from urllib.parse import quote, unquote
from uuid import UUID

import attrs

from taktlog._errors import DamageError, InputError
from taktlog._store import headers

IDENTITY = "series.json"
SEGMENT_SUFFIXES = (".seg", ".open")


def folder_name(name: str) -> str:
    """One safe path component for any name: different names give different components."""
    if not 0 < len(name) <= 200 or not name.isprintable():
        raise InputError(f"{name[:60]!r} cannot be a name; use 1 to 200 printable characters")
    quoted = quote(name, safe="").replace("~", "%7E")
    if quoted.startswith("."):
        quoted = "%2E" + quoted[1:]
    if len(quoted) > 200:
        quoted = f"{quoted[:160]}~{hashlib.sha256(name.encode()).hexdigest()[:32]}"
    return quoted


@attrs.frozen
class Identity:
    name: str
    uuid: UUID
    volatile: bool = False
    intact: bool = True

    def encode(self) -> bytes:
        data = {"name": self.name, "uuid": str(self.uuid), "volatile": self.volatile}
        return json.dumps({"version": headers.VERSION, **data}).encode() + b"\n"


def read_identity(folder: Path) -> Identity | None:
    """None if the folder is no series. The blocks stand in for a damaged identity file."""
    try:
        with open(folder / IDENTITY, "rb") as file:
            data = json.loads(file.read(65_536))
        version = data["version"]
        if version == headers.VERSION:
            identity = Identity(data["name"], UUID(data["uuid"]), bool(data["volatile"]))
            if folder_name(identity.name):
                return identity
    except PermissionError as error:
        raise InputError(f"{folder}: cannot read it ({error.strerror})") from None
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return _identity_from_blocks(folder)
    headers.require_version(version, str(folder))
    return None


def _identity_from_blocks(folder: Path) -> Identity | None:
    for name in list_names(folder):
        if name.endswith(SEGMENT_SUFFIXES):
            try:
                with open(folder / name, "rb") as file:
                    uuid = headers.parse_header(file.read(headers.HEADER.size))[1]
            except (OSError, DamageError):
                continue
            return Identity(unquote(folder.name), UUID(bytes=uuid), intact=False)
    return None


def list_names(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []
