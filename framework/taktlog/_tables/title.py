"""What a title block says about time."""

import re
from collections.abc import Iterator, Sequence

from taktlog._tables import words
from taktlog._tables.clocks import era_of
from taktlog._tables.words import DAY_NS, SECOND_NS

_NUMBER = r"\+?(\d{1,20}(?:[.,]\d{1,20})?(?:e[-+]?\d{1,2})?)"
_PERIOD = re.compile(r"sampl(e|ing)\W*(interval|period|time)|^(interval|period|cycle\W*time)\b")
_IN_SECONDS = re.compile(r"increment|delta_x|hresolution|dt|tinc|sample interval")
_RATE = re.compile(r"sampl(e|ing)\W*(rate|frequency)")
_HERTZ = {"hz": 1, "khz": 10**3, "mhz": 10**6}


def _settings(title: Sequence[Sequence[str]]) -> Iterator[tuple[str, str]]:
    """Keys in lower case, each with the value beside or below it."""
    for row, below in zip(title, [*title[1:], ()], strict=False):
        matches = [re.fullmatch(r"\W{0,9}([^:=]{1,60})[:=](.{1,60})", cell) for cell in row[:64]]
        yield from ((m[1].strip().lower(), m[2].strip()) for m in matches if m)
        if len(row) > 1 and not matches[0]:
            yield row[0].strip(":= ").lower(), " ".join(row[1:3]).strip()
        pairs = zip(row, below, strict=False)
        yield from (("increment", value) for key, value in pairs if key == "Increment")


def stated_period_ns(title: Sequence[Sequence[str]]) -> int | None:
    for key, value in _settings(title):
        match = re.match(rf"{_NUMBER} ?([^\W\d]*)", value.lower())
        if not match or not (number := float(match[1].replace(",", "."))):
            continue
        unit = match[2] or re.split(r"\W+", key.rstrip("])"))[-1]
        period_ns = 0.0
        if _RATE.search(key) and unit in _HERTZ:
            period_ns = SECOND_NS / number / _HERTZ[unit]
        elif _PERIOD.search(key) and unit in words.TIME_UNITS:
            period_ns = number * words.TIME_UNITS[unit]
        elif _IN_SECONDS.fullmatch(key) and not match[2] and number < 1:
            period_ns = number * SECOND_NS
        if 1 <= period_ns < DAY_NS:
            return round(period_ns)
    return None


def stated_start_ns(title: Sequence[Sequence[str]]) -> int | None:
    """A start that is given as a count, and so has no doubtful zone or order."""
    for key, value in _settings(title):
        match = re.match(r"\d{10,19}\b", value)
        if "start" in key and match and (era := era_of(int(match[0]))):
            return int(match[0]) * era[0] - era[1] * DAY_NS
    return None
