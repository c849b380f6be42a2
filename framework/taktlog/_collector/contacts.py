"""`contact.json`: when a machine was last heard of, and from where."""

import contextlib
import json
import os
from pathlib import Path

import attrs

VERSION = 1


@attrs.frozen
class Contact:
    machine: str
    time_ns: int
    peer: str
    via: str

    def write(self, folder: Path) -> None:
        """Replace the file in the machine's store, if there is one. It is a hint, so unsynced."""
        path = folder / self.machine / "contact.json"
        temporary = path.with_suffix(".tmp")
        with contextlib.suppress(OSError):
            temporary.write_text(json.dumps({"version": VERSION, **attrs.asdict(self)}) + "\n")
            os.replace(temporary, path)
