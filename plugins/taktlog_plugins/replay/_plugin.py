from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

import attrs

import taktlog


@attrs.frozen(kw_only=True)
class Replay(taktlog.Source):
    """Plays a file, one row in each executed cycle."""

    file: Path
    loop: bool = False
    paced: ClassVar[bool] = True

    def inputs(self) -> Sequence[taktlog.Variable]:
        from taktlog.tables import Table

        return Table(self.file).schema.variables

    async def run(self, port: taktlog.Port) -> None:
        from taktlog.tables import Table

        table = Table(self.file)
        while True:
            for batch in table.batches():
                await port.feed(batch)
            if not self.loop:
                return


@taktlog.hookimpl
def taktlog_sources() -> dict[str, type]:
    return {"replay": Replay}
