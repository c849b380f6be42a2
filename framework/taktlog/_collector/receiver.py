"""The extension point of `taktlog collect`."""

from typing import TYPE_CHECKING, ClassVar

from taktlog._component import Component
from taktlog._errors import TaktlogError

if TYPE_CHECKING:
    from taktlog._collector.folder import Folder


class Gap(TaktlogError):
    """A block came before others that precede it. Fetch the records from `next_index` first."""

    def __init__(self, message: str, next_index: int) -> None:
        super().__init__(message)
        self.next_index = next_index


class Receiver(Component):
    """A way into a collector. `taktlog collect --receiver` takes its settings by `--set`."""

    __slots__ = ()
    point: ClassVar[str] = "receiver"

    async def run(self, folder: "Folder") -> None:
        """Append what arrives to the folder until cancelled. If it ends, so does the collector.

        Acknowledge a block only once `folder.append` has returned.
        """
        raise NotImplementedError
