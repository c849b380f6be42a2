"""Emulated BITBUS nodes. They run no 8051 code: a task is Python, bound to a function ID."""

import importlib
from typing import TYPE_CHECKING

_MODULES = {"Node": "_node", "Task": "_tasks", "serve": "_node"}

if TYPE_CHECKING:
    from taktlog_emulators.bitbus._node import Node as Node
    from taktlog_emulators.bitbus._node import serve as serve
    from taktlog_emulators.bitbus._tasks import Task as Task
else:
    __all__ = sorted(_MODULES)

    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
