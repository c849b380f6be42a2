"""A BITBUS master, and the cell database that tells it which variables to copy between nodes.

`Master.node` gives a node's RAC commands, `Cell` reads a cell file, and `kill`, `download`,
`start` and `copy_messages` operate the cell. The exceptions are in `taktlog_plugins.bitbus.errors`.
"""

from typing import TYPE_CHECKING

import taktlog

__all__ = [
    "Cell",
    "Descriptor",
    "Master",
    "Message",
    "NodeInfo",
    "RemoteNode",
    "copy_messages",
    "download",
    "kill",
    "start",
]

if TYPE_CHECKING:
    from taktlog_plugins.bitbus._cell import Cell
    from taktlog_plugins.bitbus._master import Master
    from taktlog_plugins.bitbus._messages import Descriptor, Message, NodeInfo
    from taktlog_plugins.bitbus._remote import RemoteNode
    from taktlog_plugins.bitbus._routines import download, kill, start
    from taktlog_plugins.bitbus._scanner import copy_messages
else:
    __getattr__ = taktlog.lazy_names(
        __name__,
        {
            "._cell": "Cell",
            "._messages": "Descriptor Message NodeInfo",
            "._master": "Master",
            "._remote": "RemoteNode",
            "._scanner": "copy_messages",
            "._routines": "download kill start",
        },
    )
