"""The master's life: offline, online, stopped, and offline again only after a reset."""

import logging
from typing import Any, NoReturn

import trio

import taktlog
from taktlog_plugins.rio._plugin import RESET, Rio
from taktlog_plugins.rio._profile import STATIONS
from taktlog_plugins.rio._rules import Alarm, check_control, compare
from taktlog_plugins.rio._scan import Scanner
from taktlog_plugins.rio._stations import stations_of
from taktlog_plugins.rio._wire import Wire

logger = logging.getLogger(__name__)
_LOOK_SECONDS = 0.005
_RETRY_SECONDS = 0.1
_REOPEN_SECONDS = 1
_ANSWER_SECONDS = 12  # a request's sender waits a little longer than this


class Master:
    def __init__(self, settings: Rio, port: taktlog.Port) -> None:
        self._settings, self._port = settings, port
        units = sorted(settings.units, key=lambda unit: unit.station)
        self._stations = [s for u in units for s in stations_of(u, settings.profile, port.count)]
        self._absent = dict.fromkeys(variable.name for variable in settings.inputs())
        self._state = "offline"
        self._alarm: Alarm | None = None
        self._status: dict[str, Any] = {}
        self._powering_on = port.armed
        self._reset_asked = False
        self._settled = trio.Event()

    async def run(self) -> None:
        self._port.on_request = self._answer
        self._show("offline", None)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_status_alive)
            if not self._port.armed:
                await self._stop(Alarm("restart", "the I/O process was restarted"))
            while True:
                await self._use_transport()

    async def _use_transport(self) -> None:
        settings, port = self._settings, self._port
        try:
            async with settings.transport.connect(settings.profile.framing, port) as link:
                await self._serve(Wire(link, settings, port.count))
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            alarm = Alarm("transport", f"the transport failed: {place}{error.strerror or error}")
        if self._powering_on:
            self._show("offline", alarm)
            await trio.sleep(_REOPEN_SECONDS)
        else:
            await self._stop(alarm)

    async def _serve(self, wire: Wire) -> NoReturn:
        while True:
            try:
                await self._discover(wire)
                self._powering_on, self._port.armed = False, True
                scanner = Scanner(self._settings, self._port, wire, self._stations)
                await scanner.run(self._publish)
            except Alarm as alarm:
                await self._stop(alarm)

    async def _discover(self, wire: Wire) -> None:
        """Return when the units are those of the deployment, and the control task runs.

        At power-on it waits for units that are not there yet. A reset gets one attempt, or the
        outputs would return by themselves when somebody mends the cable.
        """
        settings, port = self._settings, self._port
        while True:
            if (alarm := await self._survey(wire)) and alarm.cause == "mismatch":
                # A gateway that starts late answers old requests, which pass for other stations'.
                wire.keep_quiet()
                alarm = await self._survey(wire)
            if alarm and (alarm.cause == "mismatch" or not self._powering_on):
                raise alarm
            if alarm is None and (port.period_ns is None or port.control_age_ns() is not None):
                return check_control(settings, port.control_age_ns(), port.period_ns)
            self._show("offline", alarm or self._alarm)
            await trio.sleep(_RETRY_SECONDS)

    async def _survey(self, wire: Wire) -> Alarm | None:
        """How the line differs from the deployment."""
        settings = self._settings
        listed = [station.number for station in self._stations]
        others = [n for n in STATIONS if n not in listed and settings.other_units == "alarm"]
        alarm = compare(settings, await wire.identify(listed, needed=True))
        if alarm is None and others and await wire.anybody_at(others):
            return compare(settings, await wire.identify(others))
        return alarm

    def _publish(self, inputs: dict[str, Any]) -> None:
        if self._state != "online":
            self._enter("online", None)
            logger.info("online")
        self._port.publish(inputs | self._status)

    async def _stop(self, alarm: Alarm) -> None:
        """Send nothing until a reset, so that the units' watchdogs switch the outputs off."""
        self._powering_on = self._reset_asked = False
        for station in self._stations:
            station.forget()
        self._port.count("stops")
        # Read before the program can see the alarm. A variable that is stuck on resets nothing.
        was_set = self._reset_is_set()
        self._show("stopped", alarm)
        while not self._reset_asked:
            await trio.sleep(_LOOK_SECONDS)
            is_set = self._reset_is_set()
            self._reset_asked |= is_set and not was_set
            was_set = is_set
        self._show("offline", alarm)

    def _reset_is_set(self) -> bool:
        return bool(self._port.outputs(even_unarmed=True).get(RESET))

    def _enter(self, state: str, alarm: Alarm | None) -> None:
        self._state, self._alarm = state, alarm
        self._status = {
            "online": state == "online",
            "alarm": alarm is not None,
            "alarm_station": alarm.station if alarm else None,
            "alarm_cause": alarm.cause if alarm else None,
        }
        self._port.report(state=state)
        advice = "" if self._powering_on else "; outputs stay off until `taktlog rio reset`"
        self._port.alarm("bus", f"{alarm}{advice}" if alarm else None)
        if state != "offline":
            self._settled.set()
            self._settled = trio.Event()

    def _show(self, state: str, alarm: Alarm | None) -> None:
        """Enter a state in which the inputs are absent."""
        before = self._status
        self._enter(state, alarm)
        if self._status != before:
            self._port.publish(self._absent | self._status)

    async def _keep_status_alive(self) -> None:
        stale_after = self._settings.stale_after_ns / 1e9
        while True:
            before = trio.current_time()
            await trio.sleep(stale_after / 4)
            if self._state == "online":
                continue
            if trio.current_time() - before < stale_after:
                self._port.alive()
            else:  # this process was held up, and the port has let the values lapse
                self._port.publish(self._status)

    async def _answer(self, request: dict[str, Any]) -> dict[str, Any]:
        if request != {"command": "reset"}:
            raise taktlog.InputError('the only request is {"command": "reset"}')
        was = self._state
        if was != "online":
            self._reset_asked = True
            with trio.move_on_after(0 if self._powering_on and self._alarm else _ANSWER_SECONDS):
                await self._settled.wait()
        return {"was": was, "state": self._state, "alarm": self._alarm and str(self._alarm)}
