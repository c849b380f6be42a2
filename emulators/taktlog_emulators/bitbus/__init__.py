"""Emulated BITBUS nodes. They run no 8051 code: a task is Python, bound to a function ID."""

from typing import TYPE_CHECKING

import taktlog

__all__ = ["Node", "Task", "serve"]

if TYPE_CHECKING:
    from taktlog_emulators.bitbus._node import Node, serve
    from taktlog_emulators.bitbus._tasks import Task
else:
    __getattr__ = taktlog.lazy_names(__name__, {"._node": "Node serve", "._tasks": "Task"})
