"""The online mode: scan after scan, until a rule raises an alarm."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import trio

import taktlog
from taktlog_plugins.rio._frames import ONLINE
from taktlog_plugins.rio._plugin import Rio
from taktlog_plugins.rio._rules import Failure, Limits, check_control
from taktlog_plugins.rio._stations import Station
from taktlog_plugins.rio._wire import Wire

_REPORT_SECONDS = 0.2


class _ScanTimes:
    """Reports the mean of the recent scans, and the longest of all."""

    def __init__(self, port: taktlog.Port) -> None:
        self._port = port
        self._scans, self._seconds, self._report_at = 0, 0.0, float("-inf")
        self._longest = port.figures.get("max_scan_ns", 0) / 1e9

    def add(self, began: float, ended: float) -> None:
        self._port.count("scans")
        self._scans += 1
        self._seconds += ended - began
        self._longest = max(self._longest, ended - began)
        if ended >= self._report_at:
            mean_ns = round(self._seconds / self._scans * 1e9)
            self._port.report(scan_ns=mean_ns, max_scan_ns=round(self._longest * 1e9))
            self._scans, self._seconds, self._report_at = 0, 0.0, ended + _REPORT_SECONDS


class Scanner:
    def __init__(
        self, settings: Rio, port: taktlog.Port, wire: Wire, stations: Sequence[Station]
    ) -> None:
        self._settings, self._port, self._wire, self._stations = settings, port, wire, stations
        self._limits = Limits(settings)
        self._heard_at = dict.fromkeys(stations, trio.current_time())

    async def run(self, publish: Callable[[dict[str, Any]], None]) -> NoReturn:
        """`publish` gets the inputs after each scan."""
        port, times = self._port, _ScanTimes(self._port)
        period = self._settings.scan_period_for(port.period_ns) / 1e9
        due = trio.current_time()
        while True:
            began = trio.current_time()
            check_control(self._settings, port.control_age_ns(), port.period_ns)
            publish(self._take(await self._scan(port.outputs())))
            times.add(began, ended := trio.current_time())
            if period:
                if missed := max(0, int((ended - due) / period) - 1):
                    port.count("missed_scans", missed)
                due += (missed + 1) * period
                await trio.sleep_until(due)

    def _fail(self, station: Station, failure: Failure) -> None:
        self._port.count(failure.value)
        self._limits.failed(station.number, failure, trio.current_time())

    async def _scan(self, outputs: Mapping[str, Any]) -> dict[Station, int]:
        """The data of the replies that can be trusted."""
        wire, limits = self._wire, self._limits
        replies: dict[Station, int] = {}
        if not await wire.clear():
            self._fail(self._stations[-1], Failure.STRAY)
        for station in self._stations:
            limits.sending(station.number, trio.current_time())
            answer = await wire.exchange(ONLINE + station.number, station.request(outputs))
            if not isinstance(answer, Failure) and not station.fits(answer):
                answer = Failure.STRAY
                wire.keep_quiet()
            if isinstance(answer, Failure):
                self._fail(station, answer)
            else:
                limits.answered(station.number)
                replies[station] = answer
            if not await wire.clear():
                self._fail(station, answer := Failure.STRAY)
            if answer is Failure.STRAY:
                replies.clear()  # they may be shifted by a station
        return replies

    def _take(self, replies: Mapping[Station, int]) -> dict[str, Any]:
        now, inputs = trio.current_time(), {}
        for station in self._stations:
            if station in replies:
                station.accept(replies[station])
                self._heard_at[station] = now
            elif now - self._heard_at[station] > self._settings.stale_after_ns / 1e9:
                station.forget()
            inputs.update(station.inputs)
        return inputs
