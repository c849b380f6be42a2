import logging
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

import attrs
import trio

import taktlog
from taktlog.tables import Options, Table

logger = logging.getLogger(__name__)
_KEPT_VALUES = 2**20


@attrs.frozen(kw_only=True)
class Replay(taktlog.Source):
    """Plays a recorded file, one row in each executed cycle.

    Each column is a variable, and an empty cell is absent. The run ends with the file, unless
    `loop` starts it again. It reads what `taktlog import` reads; `options` is a table of that
    command's overrides, as in { decimal = ",", date_order = "dmy" }.
    """

    file: Path
    loop: bool = False
    options: Options = attrs.field(factory=Options)
    paced: ClassVar[bool] = True

    def _open(self) -> Table:
        try:
            return Table(self.file, self.options)
        except taktlog.InputError as error:
            hint = '. Here, --some-option X is written options = { some_option = "X" }'
            raise taktlog.SettingError(f"{error}{hint * (' --' in str(error))}", "file") from None

    def inputs(self) -> Sequence[taktlog.Variable]:
        table = self._open()
        for warning in table.warnings:
            logger.warning("%s: %s", self.file, warning)
        return table.schema.variables

    async def run(self, port: taktlog.Port) -> None:
        table = await trio.to_thread.run_sync(self._open, abandon_on_cancel=True)
        values = len(table) * len(table.schema.variables)
        if self.loop and values <= _KEPT_VALUES:
            # Reading a short file anew for each pass would take longer than its cycles do.
            rows = await trio.to_thread.run_sync(table.read)
            rows = taktlog.Batch.concat([rows] * (1 + _KEPT_VALUES // 64 // values))
            while True:
                await port.feed(rows)
        await _play(table, port)
        while self.loop:
            await _play(table, port)


async def _play(table: Table, port: taktlog.Port) -> None:
    batches = table.batches()
    while batch := await trio.to_thread.run_sync(next, batches, None):
        await port.feed(batch)


@taktlog.hookimpl
def taktlog_sources() -> dict[str, type]:
    return {"replay": Replay}
