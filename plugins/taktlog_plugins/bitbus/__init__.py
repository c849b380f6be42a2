"""A BITBUS master, and the cell database that tells it which variables to copy between nodes.

`Master.node` gives a node's RAC commands, `Cell` reads a cell file, and `kill`, `download`,
`start` and `copy_messages` operate the cell. The exceptions are in `taktlog_plugins.bitbus.errors`.
"""

import importlib
from typing import TYPE_CHECKING

_MODULES = {
    "Cell": "_cell",
    "Descriptor": "_messages",
    "Master": "_master",
    "Message": "_messages",
    "NodeInfo": "_messages",
    "RemoteNode": "_remote",
    "copy_messages": "_scanner",
    "download": "_routines",
    "kill": "_routines",
    "start": "_routines",
}

if TYPE_CHECKING:
    from taktlog_plugins.bitbus._cell import Cell as Cell
    from taktlog_plugins.bitbus._master import Master as Master
    from taktlog_plugins.bitbus._messages import Descriptor as Descriptor
    from taktlog_plugins.bitbus._messages import Message as Message
    from taktlog_plugins.bitbus._messages import NodeInfo as NodeInfo
    from taktlog_plugins.bitbus._remote import RemoteNode as RemoteNode
    from taktlog_plugins.bitbus._routines import download as download
    from taktlog_plugins.bitbus._routines import kill as kill
    from taktlog_plugins.bitbus._routines import start as start
    from taktlog_plugins.bitbus._scanner import copy_messages as copy_messages
else:
    __all__ = sorted(_MODULES)

    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
