import attrs

import taktlog
from taktlog import formats

_MAX_ROW_GROUP_BYTES = 32_000_000


@attrs.frozen(kw_only=True)
class Parquet(formats.FileExporter):
    """Writes Parquet files into `path`, each record exactly once.

    The files keep types and units. One shows when it is whole: at about `rotate_size`, at each
    multiple of `rotate_every`, when the variables change, before retention could take its
    records, and at a stop.
    """

    rotate_every_ns: int | None = 3600 * 10**9

    def format(self) -> tuple[str, formats.Format]:
        row_group_bytes = min(_MAX_ROW_GROUP_BYTES, self.rotate_size_bytes // 2)
        return "parquet", formats.find("parquet", row_group_bytes=row_group_bytes)


@taktlog.hookimpl
def taktlog_exporters() -> dict[str, type]:
    return {"parquet": Parquet}
