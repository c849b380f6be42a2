"""The control's variables, and the names by which clients ask for them."""

import functools
import re
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

from asyncua import ua

from taktlog_emulators.sinumerik._mill import AXES, FEED, RUNNING, SPINDLE_SPEED, STEP_MS, Mill

_T = ua.VariantType
_SPINDLE, _RATED_AMPERES = len(AXES), 30.0
_TOOLS = ("END_MILL_D20", "BALL_MILL_D10", "PROBE")
_NAME = re.compile(
    r"(?P<path>[^\[]+)(?:\[(?:u(?P<unit>\d{1,4})(?:,\s*(?=\d)|(?=\])))?"
    r"(?:(?P<row>\d{1,5})(?:,\s*(?P<counted>#)?(?P<end>\d{1,5}))?)?\])?"
)


class Entry(NamedTuple):
    """`value(mill, at)`: `at` counts from 0 through whichever of rows and units there are many."""

    type: ua.VariantType
    value: Callable[[Mill, int], Any]
    rows: int = 1
    units: int = 1


def _per_axis(value: Callable[[Mill, int], Any], type_: ua.VariantType = _T.Double) -> Entry:
    return Entry(type_, value, rows=len(AXES))


def _per_drive(value: Callable[[Mill, int], float]) -> Entry:
    return Entry(_T.Double, value, units=len(AXES))


def _constant(type_: ua.VariantType, value: object) -> Entry:
    return Entry(type_, lambda mill, _: value)


def _tenths(mill: Mill) -> int:
    return mill.steps * STEP_MS // 100


def _parameter(mill: Mill, at: int) -> float:
    """Its whole part counts tenths of a second, so that a client can prove that it missed none."""
    return _tenths(mill) + zlib.crc32(b"%d %d" % (_tenths(mill), at)) % 1000 / 1000


CATALOGUE = {
    "/Axis/Settings/MMD_SPIND_MAX_VELO_LIMS": Entry(_T.Double, lambda m, _: 12e3, units=6),
    "/Axis/Settings/MMD_MAX_AX_VELO": _per_drive(lambda m, at: 30e3 if at < 3 else 18e3),
    "/Bag/State/opMode": _constant(_T.UInt16, 2),  # automatic
    "/Bag/State/readyActive": _constant(_T.UInt16, 1),
    "/Channel/GeometricAxis/actFeedRate": Entry(_T.Double, lambda m, at: m.speeds[at], rows=3),
    "/Channel/GeometricAxis/actProgPos": Entry(_T.Double, lambda m, at: m.pose[at], rows=3),
    "/Channel/MachineAxis/aaCurr": _per_axis(lambda m, at: m.currents[at]),
    "/Channel/MachineAxis/actFeedRate": _per_axis(lambda m, at: m.speeds[at]),
    "/Channel/MachineAxis/actToolBasePos": _per_axis(lambda m, at: round(m.pose[at], 4)),
    "/Channel/MachineAxis/name": _per_axis(lambda m, at: AXES[at], _T.String),
    "/Channel/Parameter/R": Entry(_T.Double, _parameter, rows=10_000),
    "/Channel/ProgramInfo/actBlock": Entry(_T.String, lambda m, _: f"N{m.line} {m.block.text}"),
    "/Channel/ProgramInfo/actLineNumber": Entry(_T.Int32, lambda m, _: m.line // 10),
    "/Channel/ProgramInfo/progName": _constant(_T.String, "_N_S_PIECE_MPF"),
    "/Channel/Spindle/actSpeed": Entry(_T.Double, lambda m, _: m.spindle_speed),
    "/Channel/Spindle/cmdSpeed": Entry(_T.Double, lambda m, _: float(m.block.spindle)),
    "/Channel/Spindle/driveLoad": Entry(
        _T.Double, lambda m, _: round(100 * m.currents[_SPINDLE] / _RATED_AMPERES, 2)
    ),
    "/Channel/Spindle/speedOvr": _constant(_T.Double, 100.0),
    "/Channel/State/actFeedRateIpo": Entry(_T.Double, lambda m, _: round(m.feed, 2)),
    "/Channel/State/actParts": Entry(_T.Double, lambda m, _: float(m.parts)),
    "/Channel/State/actTNumber": _constant(_T.Int32, 1),
    "/Channel/State/cmdFeedRateIpo": _constant(_T.Double, FEED),
    "/Channel/State/progStatus": Entry(_T.UInt16, lambda m, _: m.block.status),
    "/DriveHsa/Drive/r0021": Entry(_T.Double, lambda m, _: m.spindle_speed),
    "/DriveHsa/Drive/r0027": Entry(_T.Double, lambda m, _: m.currents[_SPINDLE]),
    "/DriveHsa/Drive/r0035": Entry(_T.Double, lambda m, _: m.temperatures[_SPINDLE]),
    "/DriveVsa/Drive/r0027": _per_drive(lambda m, at: abs(m.currents[at])),
    "/DriveVsa/Drive/r0035": _per_drive(lambda m, at: m.temperatures[at]),
    "/Hmi/State/language": _constant(_T.String, "eng"),
    "/Nck/Configuration/numGlobMachAxes": _constant(_T.UInt16, len(AXES) + 1),
    "/Nck/MachineAxis/actToolBasePos": _per_axis(lambda m, at: round(m.pose[at], 4)),
    "/Nck/State/numAlarms": Entry(_T.UInt16, lambda m, _: int(m.wear >= 1)),
    "/Plc/DB5.DBW2": Entry(_T.UInt16, lambda m, _: _tenths(m) % 2**16),
    "/Plc/M5.0": Entry(_T.Boolean, lambda m, _: m.block.status == RUNNING),
    "/Plc/M5.1": Entry(_T.Boolean, lambda m, _: m.spindle_speed > 0.95 * SPINDLE_SPEED),
    "/Tool/Catalogue/toolIdent": Entry(_T.String, lambda m, at: _TOOLS[at], rows=len(_TOOLS)),
    "/Tool/Catalogue/toolNo": Entry(_T.UInt16, lambda m, at: at + 1, rows=len(_TOOLS)),
}
# As on the real control, browsing shows only some areas, and no name with an index.
BROWSABLE = [path for path in CATALOGUE if path.startswith(("/Bag", "/Channel", "/Nck", "/Tool"))]


class Item(NamedTuple):
    """One value at `first`, or an array of `length` rows from there. Spellings of it are equal."""

    path: str
    first: int
    length: int | None

    @property
    def type(self) -> ua.VariantType:
        return CATALOGUE[self.path].type

    def value(self, mill: Mill) -> Any:
        value = CATALOGUE[self.path].value
        if self.length is None:
            return value(mill, self.first)
        return [value(mill, self.first + offset) for offset in range(self.length)]


@functools.lru_cache(maxsize=2**15)
def find_item(name: str) -> Item | None:
    """`path[u<unit>,<row>]`. A third number is the last row, or with `#` the number of rows."""
    if not (match := _NAME.fullmatch(name)) or not (entry := CATALOGUE.get(match["path"])):
        return None
    unit, row = int(match["unit"] or 1), int(match["row"] or 1)
    length = None
    if match["end"]:
        length = int(match["end"]) - (0 if match["counted"] else row - 1)
    last = row if length is None else row + length - 1
    if not (1 <= unit <= entry.units and 1 <= row <= last <= entry.rows):
        return None
    return Item(match["path"], unit + row - 2, length)
