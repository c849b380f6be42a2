"""Time zones and offsets from UTC."""

import datetime
import re
import zoneinfo

import numpy as np

from taktlog._batch import Array
from taktlog._errors import InputError
from taktlog._tables.options import quote
from taktlog._tables.words import DAY_NS, SECOND_NS

EPOCH = datetime.datetime(1970, 1, 1)
_OFFSET = re.compile(r"(?:utc|gmt|z)? ?(?:([-+])(\d{1,2})(?::?(\d\d))?)?", re.I)
_ZONE_HOURS = {"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_STATED = re.compile(rf"(?<![a-z])(?:(?:utc|gmt)(?: ?[-+][\d:]+)?|(?:{'|'.join(_ZONE_HOURS)})\b)")


def parse_offset(text: str) -> int | None:
    """The seconds east of UTC in "Z", "+01:00" or "CEST"."""
    if text.lower() in _ZONE_HOURS:
        return 3600 * _ZONE_HOURS[text.lower()]
    match = _OFFSET.fullmatch(text) if text else None
    if not match or int(match[2] or 0) > 23:
        return None
    return (-60 if match[1] == "-" else 60) * (60 * int(match[2] or 0) + int(match[3] or 0))


def parse_zone(text: str) -> datetime.tzinfo:
    if text.lower() not in _ZONE_HOURS and (offset := parse_offset(text)) is not None:
        return datetime.timezone(datetime.timedelta(seconds=offset))
    try:
        return zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"--zone: {quote(text)} is no zone known here; write Europe/Berlin, UTC or +01:00"
        ) from None


def stated_zone(heading: str) -> datetime.tzinfo | None:
    """The zone in a heading such as "Time (UTC+09:00)"."""
    match = _STATED.search(heading.lower())
    offset = parse_offset(match[0]) if match else None
    return None if offset is None else datetime.timezone(datetime.timedelta(seconds=offset))


class Zone:
    """Local times to UTC. An hour that occurs twice is the first until the times step back."""

    def __init__(self, zone: datetime.tzinfo) -> None:
        self._zone = zone
        self._previous_ns: int | None = None
        self._repeating = False

    def offsets_ns(self, local_ns: Array) -> Array:
        quarters, which = np.unique(local_ns // (900 * SECOND_NS), return_inverse=True)
        moments = [EPOCH + datetime.timedelta(minutes=15 * int(q)) for q in quarters]
        first, second = (
            np.array([self._offset_ns(moment.replace(fold=fold)) for moment in moments])[which]
            for fold in (0, 1)
        )
        offsets = first.copy()
        for row in np.flatnonzero(first > second):
            previous_ns = local_ns[row - 1] if row else self._previous_ns
            step_ns = DAY_NS if previous_ns is None else local_ns[row] - previous_ns
            entering = first[row - 1] <= second[row - 1] if row else step_ns > DAY_NS // 24
            self._repeating = not entering and (self._repeating or step_ns < 0)
            offsets[row] = second[row] if self._repeating else first[row]
        self._repeating &= bool(first[-1] > second[-1])
        self._previous_ns = int(local_ns[-1])
        return offsets

    def _offset_ns(self, moment: datetime.datetime) -> int:
        offset = self._zone.utcoffset(moment) or datetime.timedelta()
        return int(offset.total_seconds()) * SECOND_NS
