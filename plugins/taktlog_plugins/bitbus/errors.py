"""Why an order failed. Each response code of a node is a subclass of `Refused`."""

from typing import ClassVar

import taktlog


class BitbusError(taktlog.TaktlogError):
    """An order to the node at the address `node` failed."""

    def __init__(self, node: int, problem: str) -> None:
        super().__init__(f"node 0x{node:02X} {problem}")
        self.node = node


class NoAnswer(BitbusError):
    """The link could not be set up. The order has not run, so it is safe to give it again."""


class OutcomeUnknown(BitbusError):
    """The link broke after the order went out. It has run once or not at all."""


class BadReply(BitbusError):
    """The reply does not fit the order, or memory reads back other than it was written."""


class Refused(BitbusError):
    """The node answered with the error `code`. Codes without a subclass are raised as this."""

    code: int
    meaning: ClassVar[str] = "an error without a known meaning"

    def __init__(self, node: int, order: str, code: int) -> None:
        super().__init__(node, f"refuses {order}: {self.meaning} (response 0x{code:02X})")
        self.code = code


class NoSuchTask(Refused):
    code, meaning = 0x80, "no such task"


class NoFreeTask(Refused):
    code, meaning = 0x81, "no free task; delete one, or reset the node"


class NoRegisterBank(Refused):
    code, meaning = 0x82, "no register bank"


class FunctionIdInUse(Refused):
    code, meaning = 0x83, "a task with that function ID is running"


class NoBuffers(Refused):
    code, meaning = 0x84, "no buffers"


class BadPriority(Refused):
    code, meaning = 0x85, "bad priority"


class BadDescriptor(Refused):
    code, meaning = 0x86, "no task descriptor there; check the address, and download the software"


class TimedOut(Refused):
    code, meaning = 0x90, "time-out"


class ProtocolError(Refused):
    code, meaning = 0x91, "protocol error"


class NoSuchDevice(Refused):
    code, meaning = 0x93, "no such device"


class Protected(Refused):
    code, meaning = 0x95, "it is protected; open or reset it"


class UnknownCommand(Refused):
    code, meaning = 0x96, "unknown command"


class MessageTooShort(Refused):
    code, meaning = 0x97, "message too short"
