"""Tables as loggers, scopes, historians and spreadsheets write them.

This is the reader of `taktlog import`, for those who want a file's columns as they are.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from taktlog._tables.options import Options

if TYPE_CHECKING:
    from taktlog._batch import Batch

__all__ = ["Options", "Table"]


class Table:
    """A CSV, JSON Lines or Parquet file, with each column as a variable of `schema`.

    Opening it reads it through, in bounded memory, and raises InputError for any fault. Each type
    holds the whole column, and a STRING has the length of its longest text. An empty cell is
    absent. A log of tags, or channels with their own times, become a row for each time, with
    the seconds in a first variable `time`.

    `warnings` are the reader's guesses, and what it left out.
    """

    def __init__(self, path: str | os.PathLike[str], options: Options | None = None) -> None:
        from taktlog._tables.table import Checked

        self._checked = Checked(Path(path), options or Options())
        self.schema = self._checked.schema
        self.warnings = tuple(self._checked.findings.warnings.values())

    def __len__(self) -> int:
        return self._checked.count

    def batches(self) -> Iterator["Batch"]:
        """The rows, read from the file again. `index` counts them, and `time_ns` is 0."""
        return self._checked.batches()

    def read(self) -> "Batch":
        """All the rows at once."""
        from taktlog._batch import Batch

        return Batch.concat(list(self.batches()))
