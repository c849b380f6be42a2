"""Durations, sizes, times and addresses as people write them."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from taktlog._errors import InputError

_DURATIONS = {
    "d": 86_400 * 10**9,
    "h": 3600 * 10**9,
    "min": 60 * 10**9,
    "s": 10**9,
    "ms": 10**6,
    "us": 1000,
    "ns": 1,
}
_DURATION_ALIASES = {"m": "min", "sec": "s", "\u00b5s": "us", "\u03bcs": "us"}
_SIZES = {"b": 1}
for _power, _prefix in enumerate("kmgt", 1):
    _SIZES[f"{_prefix}b"], _SIZES[f"{_prefix}ib"] = 1000**_power, 1024**_power
_QUANTITY = re.compile(r"\s*(\d{1,20}(?:\.\d{1,20})?|\.\d{1,20})\s*([^\d\s.]+)\s*")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_duration(text: str) -> int:
    """Nanoseconds in a text such as "500us" or "1.5 h"."""
    if match := _QUANTITY.fullmatch(str(text)):
        unit = match[2].lower()
        if scale := _DURATIONS.get(_DURATION_ALIASES.get(unit, unit)):
            duration_ns = int(Decimal(match[1]) * scale)
            if duration_ns >= 2**62:
                raise InputError(f'"{text}" is too long; the limit is 50000d')
            return duration_ns
    raise InputError(
        f'"{text}" is not a duration; write a number and one of ns, us, ms, s, min, h, d, '
        'as in "500us"'
    )


def format_duration(duration_ns: float) -> str:
    """A duration to four digits, in a form that `parse_duration` reads."""
    for unit, scale in _DURATIONS.items():
        if abs(duration_ns) >= scale:
            return f"{duration_ns / scale:.4g}{unit}"
    return "0s"


def parse_size(text: str) -> int:
    """Bytes in a text such as "64MB" or "2 GiB"."""
    if (match := _QUANTITY.fullmatch(text)) and (scale := _SIZES.get(match[2].lower())):
        return int(Decimal(match[1]) * scale)
    raise InputError(
        f'"{text}" is not a size; write a number and one of B, kB, MB, GB, TB, KiB, MiB, GiB, '
        'as in "64MB"'
    )


def format_size(size_bytes: float) -> str:
    """A size to three digits, in decimal units."""
    for power, unit in ((4, "TB"), (3, "GB"), (2, "MB"), (1, "kB")):
        if size_bytes >= 999.5 * 1000 ** (power - 1):
            return f"{size_bytes / 1000**power:.3g} {unit}"
    return f"{size_bytes:.0f} B"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def parse_time(text: str) -> int:
    """UTC nanoseconds in an ISO 8601 time (UTC unless it says otherwise) or a `time_ns` value."""
    text = text.strip()
    if re.fullmatch(r"-?\d{1,19}", text):
        time_ns = int(text)
    else:
        # datetime stops at microseconds, so the fraction is read here.
        fraction = re.search(r"[.,](\d{1,9})\d*", text)
        try:
            moment = datetime.fromisoformat(text.replace(fraction[0], "") if fraction else text)
        except ValueError:
            raise InputError(
                f'"{text}" is not a time; write it as 2026-03-01T08:00:00.25Z, '
                "or as nanoseconds since 1970"
            ) from None
        seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(seconds=1)
        time_ns = seconds * 10**9 + (int(fraction[1].ljust(9, "0")) if fraction else 0)
    if abs(time_ns) >= 2**63:
        raise InputError(f'"{text}" is out of range; times go from the year 1678 to 2261')
    return time_ns


def format_time(time_ns: int) -> str:
    """ISO 8601 UTC with nine decimals."""
    seconds, fraction = divmod(int(time_ns), 10**9)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{fraction:09d}Z"


def parse_address(text: str) -> tuple[str, int]:
    """Host and port of "HOST:PORT" or "[::1]:PORT". Without a host it is loopback."""
    host, _, port = text.strip().rpartition(":")
    if not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535:
        raise InputError(f'"{text}" is not an address; write HOST:PORT, as in "127.0.0.1:9000"')
    return host.strip("[]") or "127.0.0.1", int(port)


def parse_tolerance(text: str) -> tuple[str, float]:
    """Pattern and tolerance of "NAME=X". A bare "X" is for every variable."""
    pattern, _, number = text.rpartition("=")
    try:
        tolerance = float(number.replace(",", "."))
    except ValueError:
        tolerance = -1.0
    if not 0 <= tolerance < float("inf"):
        raise InputError(f'"{text}" is not a tolerance; write 0.05, or NAME=0.05')
    return pattern or "*", tolerance
