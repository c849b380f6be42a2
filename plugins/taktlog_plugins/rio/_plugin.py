import importlib
from collections.abc import Sequence
from typing import Literal

import attrs

import taktlog
from taktlog_plugins.rio._points import UnitSettings
from taktlog_plugins.rio._profile import Profile, claim_stations

RESET = "reset"
_MS = 1_000_000
_MAX_ERRORS = 1_000_000
_STATUS = (
    taktlog.Variable("online", "BOOL"),
    taktlog.Variable("alarm", "BOOL"),
    taktlog.Variable("alarm_station", "USINT"),
    taktlog.Variable("alarm_cause", "STRING[12]"),
)


@attrs.frozen(kw_only=True)
class Rio(taktlog.Source):
    """The master of a line of CNC remote I/O units, on up to 8 stations.

    It starts only if the line has exactly the `units` listed. It stops, and the units' outputs
    fall, when more than `max_missing` replies in a row are missing after `timeout`, when there are
    more than `max_errors` errors in `error_window`, or when the control task is `control_timeout`
    overdue. `taktlog rio reset FILE`, or the variable `reset`, starts it again.

    `scan_period` follows the cycle, within 1ms to 10ms; "0s" is back to back. `watchdog` is the
    time after which the units reset their outputs. `quiet` is the pause after a failed exchange.
    """

    transport: taktlog.Transport
    units: tuple[UnitSettings, ...]
    other_units: Literal["alarm", "ignore"] = "alarm"
    scan_period_ns: int | None = None
    timeout_ns: int = 250 * _MS
    quiet_ns: int = 100 * _MS
    watchdog_ns: int = 500 * _MS
    control_timeout_ns: int = 500 * _MS
    max_missing: int = 0
    max_errors: int = 10
    error_window_ns: int = 10_000 * _MS
    profile: Profile = attrs.Factory(Profile)

    def __attrs_post_init__(self) -> None:
        for key in ("timeout", "watchdog", "control_timeout", "error_window", "stale_after"):
            if getattr(self, f"{key}_ns") <= 0:
                raise taktlog.SettingError("must be longer than 0s", key)
        for key in ("max_missing", "max_errors"):
            if not 0 <= getattr(self, key) <= _MAX_ERRORS:
                raise taktlog.SettingError(f"must be from 0 to {_MAX_ERRORS}", key)
        if not self.units:
            advice = 'list the units, as in [{ station = 0, type = "A" }]'
            raise taktlog.SettingError(advice, "units")
        self._check_units()

    def _check_units(self) -> None:
        taken: dict[int, str] = {}
        names = {RESET, *(variable.name for variable in _STATUS)}
        for position, unit in enumerate(self.units):
            try:
                claim_stations(taken, unit.station, unit.type)
            except taktlog.InputError as error:
                raise taktlog.SettingError(str(error), "units", position, "station") from None
            for tap in unit.taps().values():
                if tap.name in names:
                    advice = f'there is already a variable "{tap.name}"; choose another name'
                    raise taktlog.SettingError(advice, "units", position, "points", tap.key)
                names.add(tap.name)

    def check(self, outline: taktlog.Outline) -> None:
        try:
            self.transport.check(outline)
        except taktlog.SettingError as error:
            raise taktlog.SettingError(str(error), "transport", *error.keys) from None
        period_ns = self.scan_period_for(outline.period_ns)
        pause_ns = period_ns + self.quiet_ns + (self.timeout_ns if self.max_missing else 0)
        if pause_ns >= self.watchdog_ns:
            parts = "`scan_period`" + (", `timeout`" if self.max_missing else "") + " and `quiet`"
            raise taktlog.SettingError(
                f"{parts} can leave a unit without a frame for {taktlog.format_duration(pause_ns)}"
                f", but its outputs fall after {taktlog.format_duration(self.watchdog_ns)}; "
                "shorten them, or set `watchdog` to the units' real time",
                "watchdog",
            )
        if period_ns >= self.stale_after_ns:
            raise taktlog.SettingError("must be longer than `scan_period`", "stale_after")

    def scan_period_for(self, cycle_ns: int | None) -> int:
        if self.scan_period_ns is not None:
            return self.scan_period_ns
        return max(1 * _MS, min(cycle_ns or 10 * _MS, 10 * _MS))

    def _variables(self, outputs: bool) -> list[taktlog.Variable]:
        taps = (tap for unit in self.units for tap in unit.taps().values())
        return [tap.variable for tap in taps if tap.is_output == outputs]

    def inputs(self) -> Sequence[taktlog.Variable]:
        return [*self._variables(outputs=False), *_STATUS]

    def outputs(self) -> Sequence[taktlog.Variable]:
        return [*self._variables(outputs=True), taktlog.Variable(RESET, "BOOL")]

    def prepare(self) -> None:
        importlib.import_module("taktlog_plugins.rio._master")  # before the first cycle

    async def run(self, port: taktlog.Port) -> None:
        from taktlog_plugins.rio._master import Master

        await Master(self, port).run()


@taktlog.hookimpl
def taktlog_sources() -> dict[str, type]:
    return {"rio": Rio}
