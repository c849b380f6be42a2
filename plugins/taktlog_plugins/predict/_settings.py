"""The settings that the commands and the service share."""

import math
import re

import attrs

import taktlog

MOST_VARIABLES = 64
_ELEMENT = re.compile(r"(.+)\[([0-9]{1,9})\]", re.S)


@attrs.frozen(kw_only=True)
class Limit:
    min: float | None = None
    max: float | None = None

    def __attrs_post_init__(self) -> None:
        given = [bound for bound in (self.min, self.max) if bound is not None]
        if not given or not all(map(math.isfinite, given)) or given != sorted(given):
            raise taktlog.InputError("a limit is a finite `min`, `max` or both, `min` the lower")


@attrs.frozen
class Signal:
    """A number that can be predicted: a variable, or one element of an array."""

    name: str
    variable: str
    element: int | None = None
    unit: str = ""


@attrs.frozen(kw_only=True)
class Question:
    """What to look for. `window` defaults to two horizons."""

    variables: tuple[str, ...]
    horizon_ns: int = 0
    window_ns: int | None = None
    matches: int = 20
    min_correlation: float = 0.7
    limits: dict[str, Limit] = attrs.field(factory=dict)

    def __attrs_post_init__(self) -> None:
        if not self.variables:
            raise taktlog.SettingError("name at least one variable", "variables")
        if not 1 <= self.matches <= 1000:
            raise taktlog.SettingError("must be from 1 to 1000", "matches")
        if not 0 < self.min_correlation <= 1:
            raise taktlog.SettingError("must be above 0 and at most 1", "min_correlation")

    def signals(self, schema: taktlog.Schema) -> list[Signal]:
        found = list(dict.fromkeys(s for name in self.variables for s in _signals(schema, name)))
        if not found:
            raise taktlog.SettingError("text cannot be compared; choose a number", "variables")
        if len(found) > MOST_VARIABLES:
            raise taktlog.SettingError(
                f"they select {len(found)} numbers; choose from 1 to {MOST_VARIABLES}", "variables"
            )
        names = [signal.name for signal in found]
        for name in self.limits.keys() - set(names):
            known = taktlog.suggest(name, names, "predicted variables")
            raise taktlog.SettingError(f'"{name}" is not predicted; {known}', "limits", name)
        return found

    def counts(self, interval_ns: float) -> tuple[int, int]:
        """The records in the window and in the horizon."""
        window_ns = 2 * self.horizon_ns if self.window_ns is None else self.window_ns
        width, ahead = round(window_ns / interval_ns), round(self.horizon_ns / interval_ns)
        checks = [("horizon", ahead, 1)] * bool(self.horizon_ns) + [("window", width, 4)]
        for key, count, least in checks:
            if not least <= count <= 100_000:
                raise taktlog.SettingError(
                    f"it holds {count:,} records, which are {taktlog.format_duration(interval_ns)} "
                    f"apart; make it {least} to 100,000 records long",
                    key,
                )
        return width, ahead


def _signals(schema: taktlog.Schema, pattern: str) -> list[Signal]:
    named = _ELEMENT.fullmatch(pattern)
    if named and pattern not in schema and named[1] in schema:
        whole = _signals(schema, named[1])
        if chosen := [signal for signal in whole if signal.element == int(named[2])]:
            return chosen
    try:
        variables = [schema[name] for name in schema.match([pattern])]
    except taktlog.InputError as error:
        raise taktlog.SettingError(str(error), "variables") from None
    return [
        Signal(v.name if at is None else f"{v.name}[{at}]", v.name, at, v.unit)
        for v in variables
        for at in range(v.count or 0) or [None]
        if v.base != "STRING"
    ]
