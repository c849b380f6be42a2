"""The fixed-size structures of the format, and the schema that each block carries."""

import functools
import json
import operator
import struct
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from construct import Bytes, Const, Int16ul, Int32ul, Int64sl, Struct
from zlib_ng.zlib_ng import crc32

from taktlog._errors import DamageError, InputError
from taktlog._schema import Schema, Variable
from taktlog._store.streams import Cursor, squeeze, varint

VERSION = 1
BLOCK_MAGIC = b"\x89TLB"
MAX_RECORDS = 65_536
MAX_VALUES = 2**22
MAX_BLOCK_BYTES = 64 * 2**20
_MAX_SCHEMA_BYTES = 8 * 2**20

ROWS = 1  # the records are stored as rows, to be merged later
LOSSY = 2  # some column was kept by SDT-LSM


class Sealed:
    """A magic number, little-endian integers and fixed bytes, and the CRC-32 of it all."""

    def __init__(self, magic: bytes, *fields: Any) -> None:
        self._magic = magic
        declared = Struct("magic" / Const(magic), *fields)
        self._compiled = declared.compile()
        self.size: int = declared.sizeof() + 4
        # Readers parse a header for each block, which `struct` does ten times as fast.
        codes = [getattr(field, "fmtstr", f"<{field.sizeof()}s")[1:] for field in fields]
        self._layout = struct.Struct(f"<{len(magic)}x{''.join(codes)}")
        self._names = [field.name for field in fields]

    def build(self, fields: dict[str, Any]) -> bytes:
        data: bytes = self._compiled.build(fields)
        return data + crc32(data).to_bytes(4, "little")

    def parse(self, data: bytes | memoryview) -> Any:
        body, checksum = bytes(data[: self.size - 4]), data[self.size - 4 : self.size]
        if not body.startswith(self._magic) or crc32(body).to_bytes(4, "little") != checksum:
            raise DamageError("a header fails its checksum")
        return SimpleNamespace(**dict(zip(self._names, self._layout.unpack(body), strict=True)))


HEADER = Sealed(
    BLOCK_MAGIC,
    "version" / Int16ul,
    "flags" / Int16ul,
    "uuid" / Bytes(16),
    "size" / Int32ul,
    "records" / Int32ul,
    "first_index" / Int64sl,
    "end_index" / Int64sl,
    "time_min" / Int64sl,
    "time_max" / Int64sl,
    "missed" / Int64sl,
    "schema_size" / Int32ul,
    "schema_crc" / Int32ul,
    "directory_size" / Int32ul,
    "directory_crc" / Int32ul,
)


class Entry(NamedTuple):
    """A block's header and its place in a file: one row of a segment's table."""

    offset: int
    flags: int
    size: int
    records: int
    first_index: int
    end_index: int
    time_min: int
    time_max: int
    missed: int
    schema_size: int
    schema_crc: int
    directory_size: int
    directory_crc: int


ENTRY_DTYPE = np.dtype([(name, "<i8") for name in Entry._fields])
_entry_fields = operator.attrgetter(*Entry._fields[1:])


def require_version(version: object, what: str) -> None:
    if version != VERSION:
        raise InputError(
            f"{what} has format version {version}, and this taktlog reads version {VERSION}; "
            "upgrade taktlog"
        )


def parse_header(data: bytes | memoryview, offset: int = 0) -> tuple[Entry, bytes]:
    """A block's entry and its series' UUID."""
    header = HEADER.parse(data)
    require_version(header.version, "a block")
    entry = Entry(offset, *_entry_fields(header))
    if not (
        0 < entry.records <= min(MAX_RECORDS, entry.end_index - entry.first_index)
        and min(entry.first_index, entry.missed) >= 0
        and HEADER.size + entry.schema_size + entry.directory_size <= entry.size <= MAX_BLOCK_BYTES
    ):
        raise DamageError("a block's header is out of the format's limits")
    return entry, header.uuid


def schema_to_data(schema: Schema) -> dict[str, Any]:
    return {
        "names": schema.names,
        "types": [variable.type for variable in schema.variables],
        "units": [variable.unit for variable in schema.variables],
        "tolerances": [variable.tolerance for variable in schema.variables],
        "period_ns": schema.period_ns,
        "every": schema.every,
    }


def schema_from_data(data: Any) -> Schema:
    columns = zip(data["names"], data["types"], data["units"], data["tolerances"], strict=True)
    variables = [Variable(n, t, unit=u, tolerance=tolerance) for n, t, u, tolerance in columns]
    for variable in variables:
        str.encode(variable.name), str.encode(variable.unit)
    period_ns, every = data["period_ns"], data["every"]
    if not all(type(n) is int and 0 < n < 2**62 for n in (every, period_ns or 1)):
        raise ValueError("invalid period")
    return Schema(variables, period_ns, every)


@functools.lru_cache(maxsize=32)
def encode_schema(schema: Schema) -> bytes:
    text = json.dumps(schema_to_data(schema), separators=(",", ":"), ensure_ascii=False)
    data = text.encode("utf-8", "replace")
    if len(data) > _MAX_SCHEMA_BYTES:
        raise InputError("the variables' names take more than 8 MiB; split the series")
    return varint(len(data)) + squeeze(data, thorough=True)


@functools.lru_cache(maxsize=32)
def decode_schema(data: bytes) -> Schema:
    cursor = Cursor(data)
    text = bytes(cursor.squeezed(cursor.varint(_MAX_SCHEMA_BYTES)))
    try:
        return schema_from_data(json.loads(text))
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise DamageError(f"a block's schema is invalid ({error})") from None
