"""A deployment's units, and the variables that their points become."""

import math
from collections.abc import Iterator

import attrs

import taktlog
from taktlog_plugins.rio._profile import DISPLAY_CHARACTERS, TYPES, Letter

_OUTPUT_KINDS = ("do", "do_high", "out", "ao", "text")
_DIGITS = "0123456789"


@attrs.frozen(kw_only=True)
class Point:
    """The variable is `scale` times the volts or pulses, plus `offset`."""

    name: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str | None = None
    accumulate: bool = False

    def __attrs_post_init__(self) -> None:
        if self.scale == 0 or not math.isfinite(self.scale):
            raise taktlog.SettingError("must be a number other than 0", "scale")
        if not math.isfinite(self.offset):
            raise taktlog.SettingError("must be a finite number", "offset")

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)


@attrs.frozen
class Tap:
    """A point with its variable. "ai2" is of the kind "ai" and has the number 2."""

    key: str
    point: Point
    variable: taktlog.Variable

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def is_output(self) -> bool:
        return self.key.rstrip(_DIGITS) in _OUTPUT_KINDS


@attrs.frozen(kw_only=True)
class UnitSettings:
    station: int
    type: Letter
    settings: int | None = None
    points: dict[str, str | Point] = attrs.Factory(dict)

    def __attrs_post_init__(self) -> None:
        if self.settings is not None and not 0 <= self.settings <= 0xFF:
            raise taktlog.SettingError("is one byte; write 0 to 255", "settings")
        self.taps()

    @property
    def stations(self) -> range:
        return range(self.station, self.station + TYPES[self.type].stations)

    def _offered(self) -> Iterator[tuple[str, str | None, str]]:
        """Each point's key, default name and type. A single bit is a variable only if named."""
        kind, first = TYPES[self.type], self.station
        for station, suffix in list(enumerate(("", "_high"), first))[: kind.inputs // 32]:
            yield f"di{suffix}", f"{station}.di", "DWORD"
            yield f"do{suffix}", f"{station}.do", "DWORD"
        for stem, count, type_ in (
            ("pulses", kind.counters, "UINT"),
            ("ai", kind.analog_inputs, "LREAL"),
            ("ao", kind.analog_outputs, "LREAL"),
        ):
            yield from ((f"{stem}{n}", f"{first}.{stem}{n}", type_) for n in range(count))
        if kind.display:
            yield "text", f"{first}.text", f"STRING[{DISPLAY_CHARACTERS}]"
            yield "display_status", f"{first}.display_status", "WORD"
        yield from ((f"in{n}", None, "BOOL") for n in range(kind.inputs))
        yield from ((f"out{n}", None, "BOOL") for n in range(kind.outputs))

    def taps(self) -> dict[str, Tap]:
        offered = {key: (name, type_) for key, name, type_ in self._offered()}
        chosen: dict[str, Point] = {}
        for key, point in self.points.items():
            if key.lower() in chosen:
                raise taktlog.SettingError("given twice; remove one", "points", key)
            if key.lower() not in offered:
                raise taktlog.SettingError(self._no_such_point(), "points", key)
            chosen[key.lower()] = Point(name=point) if isinstance(point, str) else point
        taps = {}
        for key, (name, type_) in offered.items():
            if name or key in chosen:
                try:
                    name = name or f"{self.station}.{key}"
                    taps[key] = _tap(key, chosen.get(key, Point()), name, type_)
                except taktlog.InputError as error:
                    raise taktlog.SettingError(str(error), "points", key) from None
        return taps

    def _no_such_point(self) -> str:
        kinds: dict[str, list[str]] = {}
        for key, _, _ in self._offered():
            kinds.setdefault(key.rstrip(_DIGITS), []).append(key)
        listing = (keys[0] + (f" to {keys[-1]}" if keys[1:] else "") for keys in kinds.values())
        return f"type {self.type} has no such point; its points are: {', '.join(listing)}"


def _tap(key: str, point: Point, default_name: str, type_: str) -> Tap:
    counter, analog = type_ == "UINT", type_ == "LREAL"
    if point.scaled and not (counter or analog):
        raise taktlog.InputError("only analog points and pulse counters take a scale or an offset")
    if point.accumulate and not counter:
        raise taktlog.InputError("only pulse counters accumulate; remove it")
    type_ = "LREAL" if point.scaled else "LINT" if point.accumulate else type_
    unit = point.unit or ("V" if analog and not point.scaled else "")
    name = default_name if point.name is None else point.name
    return Tap(key, point, taktlog.Variable(name, type_, unit=unit))
