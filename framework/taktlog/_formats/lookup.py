"""The built-in formats, and finding a format by its extension."""

from typing import Any, ClassVar

import attrs

import taktlog
from taktlog._errors import InputError, suggest
from taktlog._formats.compression import CODECS, Compressed
from taktlog._formats.format import Encoder, Format
from taktlog._schema import Schema


@attrs.frozen(kw_only=True)
class Csv(Format):
    """`decimal_comma` is for Excel where the comma is the decimal mark."""

    decimal_comma: bool = False
    media_type: ClassVar[str] = "text/csv; charset=utf-8"
    appendable: ClassVar[bool] = True

    def encoder(self, schema: Schema) -> Encoder:
        from taktlog._formats.text import CsvEncoder

        return CsvEncoder(schema, self.raw, self.decimal_comma)


@attrs.frozen(kw_only=True)
class JsonLines(Format):
    media_type: ClassVar[str] = "application/jsonl"
    appendable: ClassVar[bool] = True

    def encoder(self, schema: Schema) -> Encoder:
        from taktlog._formats.text import JsonLinesEncoder

        return JsonLinesEncoder(schema)


@attrs.frozen(kw_only=True)
class Parquet(Format):
    """Holds `row_group_bytes` of uncompressed values in memory before it writes them."""

    row_group_bytes: int = 32_000_000
    media_type: ClassVar[str] = "application/vnd.apache.parquet"

    def encoder(self, schema: Schema) -> Encoder:
        from taktlog._formats.parquet import ParquetEncoder

        return ParquetEncoder(schema, self.row_group_bytes)


_BUILT_IN: dict[str, type] = {"csv": Csv, "jsonl": JsonLines, "parquet": Parquet}


def find(extension: str, plugins: "taktlog.Plugins | None" = None, **settings: Any) -> Format:
    """The format for an extension such as "csv" or "jsonl.gz", with these fields.

    One that is neither built in nor in `plugins` comes from the installed plugin of that name.
    Raises InputError.
    """
    name = extension.lower().removeprefix(".")
    stem, _, codec = name.rpartition(".")
    if stem and codec in CODECS:
        inner = find(stem, plugins, **settings)
        if not inner.appendable:
            raise InputError(f'the format "{stem}" cannot be compressed; leave out ".{codec}"')
        return Compressed(raw=inner.raw, inner=inner, codec=codec)
    known = _BUILT_IN | (plugins.types("format") if plugins else {})
    if name not in known:
        plugins = plugins or taktlog.Plugins()
        if name in plugins.installed():
            plugins.load(name)
        known |= plugins.types("format")
    if name not in known:
        raise InputError(f'unknown format "{name}"; {suggest(name, known, "formats")}')
    found: Format = known[name](**settings)
    return found
