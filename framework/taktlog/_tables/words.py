"""The words and spellings by which the parts of a table are recognised."""

import enum
import re
from typing import NamedTuple

from taktlog._schema import CODES

TRUTHS = dict.fromkeys(["true", "wahr", "vrai", "vero", "verdadero"], "true")
TRUTHS |= dict.fromkeys(["false", "falsch", "faux", "falso"], "false")
# What spreadsheets, historians and loggers write in place of a number that they do not have.
NO_NUMBER = re.compile(
    r"-+|[?*#]+|[–\u2014]|n[./]?a\.?|null|none|nil|nat|#[a-z/0]+[!?]?|err(or)?|invalid|bad( input)?"
    r"|no ?(data|sample|result)|missing|i/o timeout|(comm|calc) fail(ed)?|shutdown|burn ?out"
    r"|[+-]?over|\++|(over|under|out of) ?(range|flow)|pt created|intf shut|scan off|configure"
    r"|not connect(ed)?|unavailable|undefined|<(na|null|gated)>|\\N|\[-\d+\] .*",
    re.I,
)
SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|totale|min(imum)?|max(imum)?|mean|average|avg|mittelwert"
    r"|std ?dev|count|samples|records|rows|checksum|end|eof|合計|平均)\b\.?|[^\W\d][\w ]{0,40}:"
    r"|\$RT_COUNT\$",
    re.I,
)
MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan jän gen ene",
            "feb fév",
            "mar mär mrz",
            "apr avr abr",
            "may mai mag",
            "jun juin giu",
            "jul juil lug",
            "aug aoû ago",
            "sep set",
            "oct okt ott",
            "nov",
            "dec dez déc dic",
        ],
        1,
    )
    for name in names.split()
}
_MONTH = rf"(?:{'|'.join(MONTHS)})[^\W\d]{{0,7}}\.?"
_DATE = (
    r"(?:[a-z_]{1,13}#|[^\W\d]{2,10}[.,]{0,2} )?"
    r"(?:\d{1,4}[-/.年] ?\d{1,2}[-/.月] ?\d{1,4}[日/.]?"
    rf"|\d{{1,4}}\.?[-/ ]?{_MONTH}[-/ ,]{{0,2}}\d{{2,4}}"
    rf"|{_MONTH}[-/ ]{{1,2}}\d{{1,2}}(?:st|nd|rd|th)?(?:,?[-/ ]\d{{4}})?)"
)
_ZONE = r"(?: ?(?:[a-z]{1,5})?(?:[-+]\d{1,2}(?::?\d\d)?)?)"
_CLOCK = rf"\d{{1,5}}:\d{{1,2}}(?::\d{{1,2}})?(?:[.,:]\d+)?(?: ?[ap]\.?m\.?)?{_ZONE}(?: \d{{4}})?"
DATE_ONLY = re.compile(_DATE, re.I)
_AMOUNT = r"(\d{1,19}(?:[.,]\d{1,19})?) ?(d|h|min|ms|m|s|[u\xb5\u03bc]s|ns)_?"
AMOUNT = re.compile(_AMOUNT, re.I)
DURATION = re.compile(rf"(?:l?t(?:ime)?#)?-?(?:{_AMOUNT}){{1,7}}", re.I)
CLOCK_ONLY = re.compile(rf"(?:l?tod#|\d+ days?,? |-)?{_CLOCK}", re.I)
DATE_AND_CLOCK = re.compile(
    rf"{_DATE}[-T_ ,]{{1,3}}(?:{_CLOCK}|\d\d[-.]\d\d[-.]\d\d(?:[.,]\d+)?)"
    rf"|(?:19|20)\d{{6}}[-T_ ](?:{_CLOCK}|\d{{6}}(?:\.\d+)?{_ZONE})",
    re.I,
)
_NUMBER = (
    r"(?:[-+\u2212(] {0,9})?(?:(?:\d+|\d{1,3}(?:[.,'\u2019 \xa0\u202f]\d{3})+)(?:[.,]\d*)?|[.,]\d+)"
    r"(?:e[-+]?\d+)?[-)]?|(?:0x|(?:[a-z]+#)?16#)[\da-f_]+|[-+]?(?:nan|inf|infinity|∞)"
)
VALUE = re.compile(
    "|".join([_NUMBER, *TRUTHS, _DATE, CLOCK_ONLY.pattern, DATE_AND_CLOCK.pattern, r"l?t#[-\w.]+"]),
    re.I,
)

# Rarer spellings of a time, as the usual ones. Both `re` and Arrow apply these.
RESPELLINGS = {
    r'^="(.*)"$': r"\1",
    "[\xa0\u202f]": " ",
    r"(?i)([ap])\. m\.?": r"\1m",
    r"(?:午前|上午|오전) ?([\d:.]+)": r"\1 AM",
    r"(?:午後|下午|오후) ?([\d:.]+)": r"\1 PM",
    r"^'(\d\d-\d\d-)": r"20\1",
    r"(:\d\d:\d\d)(?:;(\d{1,6})| (\d{3}))$": r"\1.\2\3",
    r"(:\d\d\.\d{3})_(\d{3})_?": r"\1\2",
    r"(:.*[-+]\d\d:?\d\d) ?(?:\[.*\]|\(.*\)|[A-Z]{3,5})$": r"\1",
    r"^(\d+)\.(\d\d:\d\d:)": r"\1 days \2",
}

SECOND_NS = 10**9
DAY_NS = 86_400 * SECOND_NS
TIME_UNITS = {
    word: unit_ns
    for unit_ns, words in {
        1: "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
        1000: "us \xb5s \u03bcs usec usecs \xb5sec \u03bcsec micros microsecond microseconds",
        10**6: "ms msec msecs millis millisec millisecond milliseconds millisekunden millitm",
        SECOND_NS: "s sec secs second seconds sek sekunden 秒",
        60 * SECOND_NS: "min mins minute minutes minuten",
        3600 * SECOND_NS: "h hr hrs hour hours stunden",
        DAY_NS: "d day days",
    }.items()
    for word in words.split()
}
_UNIT = re.compile(
    r"[\[(].*[\])]|-+|%.*|[°º℃].*|.{1,6}/.{1,6}|deg ?[cf]?|units?|einheit|volts?|amps?|ampere|rpm"
    r"|psi|inch|ppm|counts?|sequence|ts|rn|smp|avg|no\.?|[ymd]{2,4}[-/.].*|hh?:mm.*|mm:ss.*"
    r"|[nu\xb5\u03bcmckh]?(?:[vawnmgjlkcfΩ]|hz|pa|bar|nm|wh|va|rad|ohm|db)",
    re.I,
)
_TYPES = {name: name for name in CODES} | {
    alias: name
    for name, aliases in {
        "BOOL": "BIT BOOLEAN",
        "SINT": "INT8",
        "USINT": "UINT8",
        "INT": "INT16 SHORT S16",
        "UINT": "UINT16 USHORT US16",
        "DINT": "INT32 LONG S32",
        "UDINT": "UINT32 ULONG US32",
        "LINT": "INT64",
        "ULINT": "UINT64",
        "REAL": "REAL32 FLOAT32 SINGLE",
        "LREAL": "REAL64 FLOAT64 DOUBLE FLOAT FLT",
        "STRING": "WSTRING TEXT",
    }.items()
    for alias in aliases.split()
}


def respell(text: str) -> str:
    for pattern, replacement in RESPELLINGS.items():
        text = re.sub(pattern, replacement, text)
    return text


def time_unit_ns(text: str) -> int | None:
    """The length of a unit such as "ms", "10 ms" or "x0.1s"."""
    match = re.fullmatch(r"(?:[x*\xd7]? ?(10{0,6}|0[.,]0{0,8}1) ?)?(\w+)", text.lower())
    if not match or match[2] not in TIME_UNITS:
        return None
    return round(float((match[1] or "1").replace(",", ".")) * TIME_UNITS[match[2]]) or None


def is_unit(cell: str) -> bool:
    return bool(time_unit_ns(cell) or _UNIT.fullmatch(cell))


def declared_type(cell: str) -> str | None:
    """The IEC type that a header's word stands for, as in "REAL32" or "SHORT[DEC.0]"."""
    match = re.fullmatch(r"(\w+) ?(?:[\[(](.*)[\])])?", cell.upper())
    if not match or match[1] not in _TYPES:
        return None
    # Bare hexadecimal digits would pass for decimal ones.
    return "STRING" if "HEX" in (match[2] or "") else _TYPES[match[1]]


class Likeness(enum.IntEnum):
    """How much a name sounds like the time of the row."""

    NONE = 0
    PARTLY = 1  # "cycle time"
    LIKELY = 2  # "t", "elapsed time", "seconds"
    SURE = 3  # "Time [s]"


class TimeName(NamedTuple):
    likeness: Likeness
    unit_ns: int | None


_TIME_WORDS = re.compile(
    r"(date)?time(stamp)?s?|date|datum|(uhr)?zeit(stempel|punkt)?|tempo|temps|tiempo|tijd|fecha"
    r"|hora|ora|heure|horodatage|время|時刻|時間|日時|日付|経過時間|时间|日期"
)
_TIME_HINTS = re.compile(r"t|ts|epoch|unix|elapsed|uptime|clock|stamp|utc")
_QUALIFIERS = re.compile(
    r"in|of|and|since|start|local|rel(ative)?|abs(olute)?|raw|sample|sys(tem)?|file|pc|plc|log|string"
    r"|source|server|iso|gmt|ces?t|mes?z|jst|day|x|axis|y+m*d*|h+m*s*|m+|d+|s+|f+"
)


def time_name(name: str) -> TimeName:
    enclosed = re.search(r"[\[(](?:in )?([^\[\]()]{1,20})[\])]", name)
    if enclosed and (unit_ns := time_unit_ns(enclosed[1])):
        # The unit ends the name: what follows is a remark, such as the date.
        likeness = _time_name(f"{name[: enclosed.start()]} [ms]").likeness
        return TimeName(likeness, unit_ns)
    return _time_name(name)


def _time_name(name: str) -> TimeName:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    spaced = re.sub(r"\b(raw|clock|local|rel|abs|sys|unix|epoch|file|log)(?=time)", r"\1 ", spaced)
    words = re.findall(r"[^\W\d_]+", spaced)
    is_format = re.search(r"hh|yy|:mm", spaced)
    unit_ns = None if is_format or not words else TIME_UNITS.get(words[-1])
    if unit_ns:
        words.pop()
    others = [word for word in words if not _TIME_WORDS.fullmatch(word)]
    plain = [word for word in others if not _TIME_HINTS.fullmatch(word)]
    if words and not others:
        return TimeName(Likeness.SURE, unit_ns)
    if words in (["x", "value"], ["x", "axis"]):  # LabVIEW; Keysight
        return TimeName(Likeness.LIKELY, unit_ns)
    if not all(map(_QUALIFIERS.fullmatch, plain)):
        partly = any(_TIME_WORDS.search(word) for word in words) or (
            len(words) > 1 and "t" in words
        )
        return TimeName(Likeness.PARTLY if partly else Likeness.NONE, unit_ns)
    bare_unit = unit_ns and (words == ["x"] or (not words and len(name) > 1 and name != "min"))
    likely = (len(plain) < len(words) or bare_unit) and not re.fullmatch(r"T.?\d+", name)
    return TimeName(Likeness.LIKELY if likely else Likeness.NONE, unit_ns)
