from collections.abc import Mapping, Sequence
from typing import Any

import trio

from taktlog._batch import Batch
from taktlog._schema import Variable
from taktlog._source import Port


class MemoryPort(Port):
    """Stands in for the I/O buffers, so that a source runs in a test's process and virtual time.

    `values` holds the present inputs and `updates` every publish. Put the program's outputs into
    `written`. `hang()` freezes the control task, and `resume()` lets it go on.
    """

    def __init__(
        self, name: str = "source", period_ns: int | None = 1_000_000, armed: bool = True
    ) -> None:
        super().__init__(name, period_ns, armed)
        self.values: dict[str, Any] = {}
        self.updates: list[dict[str, Any]] = []
        self.declared: Sequence[Variable] = ()
        self.written: dict[str, Any] = {}
        self.fed: list[Batch] = []
        self.alive_at: float | None = None
        self._hung_at: float | None = None

    def publish(self, values: Mapping[str, Any], time_ns: int | None = None) -> None:
        self.updates.append(dict(values))
        merged = {**self.values, **values}
        self.values = {name: value for name, value in merged.items() if value is not None}
        self.alive()

    def alive(self) -> None:
        self.alive_at = trio.current_time()

    def invalidate(self) -> None:
        if self.values:
            self.publish(dict.fromkeys(self.values))

    def declare(self, inputs: Sequence[Variable]) -> None:
        self.declared = tuple(inputs)

    def outputs(self, *, even_unarmed: bool = False) -> dict[str, Any]:
        return dict(self.written) if self.armed or even_unarmed else {}

    def control_age_ns(self) -> int | None:
        if self.period_ns is None:
            return None
        return 0 if self._hung_at is None else round((trio.current_time() - self._hung_at) * 1e9)

    async def feed(self, batch: Batch) -> None:
        await trio.lowlevel.checkpoint()
        self.fed.append(batch)

    def hang(self) -> None:
        self._hung_at = trio.current_time()

    def resume(self) -> None:
        self._hung_at = None
