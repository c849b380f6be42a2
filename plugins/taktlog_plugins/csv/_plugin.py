from typing import Literal

import attrs

import taktlog
from taktlog import formats

_EXTENSIONS = {"none": "csv", "gzip": "csv.gz", "zstd": "csv.zst"}


@attrs.frozen(kw_only=True)
class Csv(formats.FileExporter):
    """Writes CSV files into `path`, each record exactly once.

    A new file begins at about `rotate_size`, at each multiple of `rotate_every`, when the
    variables change, and at each start. `decimal_comma` is for Excel in a country that writes
    1,5. `raw` puts no ' before text that a spreadsheet would run as a formula.
    """

    compression: Literal["none", "gzip", "zstd"] = "none"
    decimal_comma: bool = False
    raw: bool = False

    def format(self) -> tuple[str, formats.Format]:
        extension = _EXTENSIONS[self.compression]
        return extension, formats.find(extension, raw=self.raw, decimal_comma=self.decimal_comma)


@taktlog.hookimpl
def taktlog_exporters() -> dict[str, type]:
    return {"csv": Csv}
