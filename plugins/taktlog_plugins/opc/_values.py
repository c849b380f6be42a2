"""OPC UA's values as IEC 61131-3 values."""

import dataclasses
import json
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from asyncua import ua

_Type = ua.VariantType
_NUMBERS: dict[Any, str] = {
    _Type.Boolean: "BOOL",
    _Type.SByte: "SINT",
    _Type.Byte: "USINT",
    _Type.Int16: "INT",
    _Type.UInt16: "UINT",
    _Type.Int32: "DINT",
    _Type.UInt32: "UDINT",
    _Type.Int64: "LINT",
    _Type.UInt64: "ULINT",
    _Type.Float: "REAL",
    _Type.Double: "LREAL",
}
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_OVERFLOW = 0x480
# What says that the item itself is amiss, and not just its present value.
_UNREADABLE = {
    ua.StatusCodes.BadNodeIdUnknown,
    ua.StatusCodes.BadNodeIdInvalid,
    ua.StatusCodes.BadAttributeIdInvalid,
    ua.StatusCodes.BadNotReadable,
    ua.StatusCodes.BadUserAccessDenied,
}


def status_of(reading: ua.DataValue) -> int:
    return reading.StatusCode.value if reading.StatusCode else 0


def is_bad(status: int) -> bool:
    return status >= 0x8000_0000


def is_uncertain(status: int) -> bool:
    return status >> 30 == 1


def has_overflowed(status: int) -> bool:
    return status & _OVERFLOW == _OVERFLOW


def is_unreadable(status: int) -> bool:
    return status & 0xFFFF_0000 in _UNREADABLE


def to_time_ns(moment: datetime | None) -> int | None:
    """None also for the years 1601 and 9999, by which servers say "no time"."""
    if moment is None or not 1677 < moment.year < 2262:
        return None
    return (moment - _EPOCH) // _MICROSECOND * 1000


def _as_json(value: Any) -> Any:
    """A structure's fields by name, and text for what JSON lacks."""
    if isinstance(value, ua.LocalizedText):
        return value.Text or ""
    if isinstance(value, ua.NodeId | ua.QualifiedName):
        return value.to_string()
    if isinstance(value, ua.Variant | ua.XmlElement):
        return _as_json(value.Value)
    if isinstance(value, ua.ExtensionObject):  # a structure that only the server knows
        return _as_json(value.Body)
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, list):
        return [_as_json(element) for element in value]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name != "Encoding"]
        return {name: _as_json(getattr(value, name)) for name in names}
    if isinstance(value, datetime):
        return value.isoformat()
    return value if isinstance(value, bool | int | float | str | None) else str(value)


def _to_text(value: Any) -> str:
    plain = value if isinstance(value, str) else _as_json(value)
    if plain is None or isinstance(plain, str):
        return plain or ""
    return json.dumps(plain, ensure_ascii=False)


_OTHERS: dict[Any, tuple[str, Callable[[Any], Any]]] = {
    _Type.DateTime: ("LINT", to_time_ns),
    _Type.StatusCode: ("DWORD", lambda status: status.value),
}
_TEXT = "STRING", _to_text


def _flatten(values: list[Any]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, list):
            yield from _flatten(value)
        else:
            yield value


def convert(variant: ua.Variant | None) -> tuple[str | None, Any]:
    """A value's type and content. Both are None for a null value or an empty array."""
    if variant is None or (value := variant.Value) is None:
        return None, None
    base = _NUMBERS.get(variant.VariantType)
    if base and not variant.is_array:
        return base, value
    base, element = (base, None) if base else _OTHERS.get(variant.VariantType, _TEXT)
    if element and not variant.is_array:
        return base, element(value)
    elements = list(map(element, _flatten(value)) if element else _flatten(value))
    return (f"ARRAY[0..{len(elements) - 1}] OF {base}", elements) if elements else (None, None)


def declared_type(data_type: object) -> str | None:
    """The type that a DataType attribute stands for, if it is one of the simple ones."""
    if not isinstance(data_type, ua.NodeId) or data_type.NamespaceIndex:
        return None
    if data_type.Identifier == ua.ObjectIds.String:
        return "STRING"
    return _NUMBERS.get(data_type.Identifier)


def mend_text(text: str) -> str:
    """Bytes that are not UTF-8 arrive as lone surrogates. Each becomes U+FFFD."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
