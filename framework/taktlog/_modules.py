"""Importing the user's own Python files: plugins and programs."""

import importlib
import importlib.util
import sys
import traceback
import zlib
from pathlib import Path
from types import ModuleType

from taktlog._errors import InputError
from taktlog._reporter import describe

_importing: list[Path] = []


def refuse_while_importing() -> None:
    """A script that is its own program would otherwise start deployments without end."""
    if _importing:
        raise InputError('it starts a deployment; put that under `if __name__ == "__main__":`')


def import_user_module(reference: str, folder: Path) -> ModuleType:
    """Import "file.py", relative to `folder`, or a module by its name."""
    path = (folder / reference).resolve()
    is_file = reference.endswith(".py")
    if is_file and not path.is_file():
        raise InputError(f"there is no file {path}; paths are relative to the deployment")
    _importing.append(path)
    try:
        return _import_file(path) if is_file else importlib.import_module(reference)
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise InputError(f"cannot import {reference}{line}: {describe(error)}") from None
    finally:
        _importing.pop()


def _import_file(path: Path) -> ModuleType:
    name = f"taktlog_user_{zlib.crc32(bytes(path) + path.read_bytes()):08x}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for the modules beside it
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
