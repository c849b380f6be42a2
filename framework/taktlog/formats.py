"""File formats for records, apart from where the bytes go.

CSV, JSON Lines and Parquet are built in. Plugins add others with the hook `taktlog_formats`.
"""

from taktlog._formats.files import FileExporter
from taktlog._formats.format import Encoder, Format
from taktlog._formats.lookup import find

__all__ = ["Encoder", "FileExporter", "Format", "find"]
