"""The bus as a running cell uses it."""

import trio

from taktlog_plugins.bitbus._cell import Cell
from taktlog_plugins.bitbus._master import Master
from taktlog_plugins.bitbus._messages import ADDRESS_BYTES, Message
from taktlog_plugins.bitbus._presence import Presence
from taktlog_plugins.bitbus._remote import uploaded
from taktlog_plugins.bitbus._traffic import Transfer
from taktlog_plugins.bitbus.errors import BadReply, BitbusError, Refused


class Bus:
    """Transfers that report a failure and go on. They leave out the nodes that are missing."""

    def __init__(self, master: Master, cell: Cell) -> None:
        self.presence = Presence(master, list(cell.nodes.values()))
        self._master, self._reporter = master, master.reporter
        self._refused: set[Message] = set()

    async def read(self, transfer: Transfer) -> bytes | None:
        """All of the bytes, or None."""
        if transfer.node.address not in self.presence.online:
            return None
        data, began = b"", trio.current_time()
        try:
            for order in transfer.orders:
                data += uploaded(order, await self._master.transact(order, False))
        except BitbusError as error:
            self._fail(transfer, error, began)
            return None
        if self._refused:
            self._recover(transfer)
        return data

    async def write(self, transfer: Transfer, data: bytes) -> bool:
        """Whether the node confirmed all of it."""
        if transfer.node.address not in self.presence.online:
            return False
        began = trio.current_time()
        try:
            for node, command, blank, *_ in transfer.orders:
                size = len(blank) - ADDRESS_BYTES
                order, data = Message(node, command, blank[:-size] + data[:size]), data[size:]
                await self._master.transact(order, False)
        except BitbusError as error:
            self._fail(transfer, error, began)
            return False
        if self._refused:
            self._recover(transfer)
        return True

    def _fail(self, transfer: Transfer, error: BitbusError, began: float) -> None:
        if isinstance(error, Refused | BadReply):
            self._reporter.count("refused_orders")
            if not self._is_refusing(transfer):
                name = transfer.node.name
                self._reporter.alarm(f"orders {name}", f"{name}: {error}")
            self._refused.add(transfer.orders[0])
        else:
            self.presence.lose(transfer.node, error, trio.current_time() - began)

    def _recover(self, transfer: Transfer) -> None:
        self._refused.discard(transfer.orders[0])
        if not self._is_refusing(transfer):
            self._reporter.alarm(f"orders {transfer.node.name}", None)

    def _is_refusing(self, transfer: Transfer) -> bool:
        return any(order.node == transfer.node.address for order in self._refused)
