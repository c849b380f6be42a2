"""Tables as loggers, scopes and spreadsheets write them."""

import os
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from taktlog._batch import Batch
from taktlog._errors import InputError
from taktlog._schema import Schema

__all__ = ["Table"]


class Table:
    """A file's columns as variables."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        try:
            table = pyarrow.csv.read_csv(self.path)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path}: {error}") from None
        types = {"int64": "LINT", "double": "LREAL", "bool": "BOOL"}
        self.schema = Schema({f.name: types.get(str(f.type), "STRING") for f in table.schema})
        self._table = table

    def batches(self) -> Iterator[Batch]:
        for start in range(0, len(self._table), 65_536):
            part = self._table.slice(start, 65_536)
            yield Batch.of(self.schema, part.to_pydict(), time_ns=[0] * len(part), index=start)

    def read(self) -> Batch:
        return Batch.concat(list(self.batches()))
