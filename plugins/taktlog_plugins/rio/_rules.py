"""When the master may start, and when it must stop. No I/O; times are seconds on any clock."""

import collections
import enum
from collections.abc import Mapping

from taktlog import format_duration
from taktlog_plugins.rio._frames import Identity, split
from taktlog_plugins.rio._plugin import Rio
from taktlog_plugins.rio._profile import Profile


class Failure(enum.Enum):
    """What can go wrong in an exchange. The values name the counters."""

    MISSING = "missing_replies"
    DAMAGED = "damaged_replies"
    REFUSED = "refused_frames"
    STRAY = "stray_replies"


Answer = int | Failure  # the data of a normal reply, or why there is none


class Alarm(Exception):
    """A reason not to run. `cause` is a word for programs, and the message is for people."""

    def __init__(self, cause: str, text: str, station: int | None = None) -> None:
        super().__init__(text if station is None else f"station {station}: {text}")
        self.cause, self.station = cause, station


def name_type(code: int, profile: Profile) -> str:
    letter = profile.letter_of(code)
    return f"type {letter}" if letter else f"an unknown type (ID0 0x{code:02X})"


def compare(settings: Rio, answers: Mapping[int, Answer]) -> Alarm | None:
    """How the answers of an offline scan differ from the deployment. A wrong unit comes first."""
    units = {station: unit for unit in settings.units for station in unit.stations}
    alarms = []
    for station, answer in answers.items():
        unit = units.get(station)
        if isinstance(answer, Failure):
            if unit and answer is Failure.MISSING:
                text = f"no reply from the type {unit.type} unit; check its cable, power and switch"
                alarms.append(Alarm("no reply", text, station))
            elif answer is not Failure.MISSING:
                text = "only errors in reply; check the line, and that no two units share a station"
                alarms.append(Alarm("errors", text, station))
            continue
        found = Identity(*split(answer))
        kind = name_type(found.code, settings.profile)
        if unit is None:
            text = f'found {kind}, which `units` lacks; add it, or set other_units = "ignore"'
        elif found.code != settings.profile.id_of(unit.type):
            text = f"found {kind}, but the deployment expects type {unit.type}"
        elif unit.settings not in (None, found.settings):
            text = f"found settings 0x{found.settings:02X}, but expected 0x{unit.settings:02X}"
        else:
            continue
        return Alarm("mismatch", text, station)
    return alarms[0] if alarms else None


def check_control(settings: Rio, age_ns: int | None, period_ns: int | None) -> None:
    if age_ns is not None and age_ns > (period_ns or 0) + settings.control_timeout_ns:
        text = f"the control task has not finished a cycle for {format_duration(age_ns)}"
        raise Alarm("control", text)


class Limits:
    """The stop rules of one spell online. Its methods raise Alarm."""

    def __init__(self, settings: Rio) -> None:
        self._settings, self._watchdog = settings, settings.watchdog_ns / 1e9
        self._sent_at = 0.0
        self._served_at: dict[int, float] = {}  # when the latest frame that was answered left
        self._missing: dict[int, int] = {}
        self._errors: collections.deque[tuple[float, int]] = collections.deque()

    def sending(self, station: int, now: float) -> None:
        """A unit whose watchdog has fired would switch its outputs on again at the next frame."""
        self._sent_at, served_at = now, self._served_at.setdefault(station, now)
        if now - served_at > self._watchdog:
            gap = f"{format_duration((now - served_at) * 1e9)}, longer than its watchdog"
            if self._errors and self._errors[-1][0] >= served_at:
                text = f"errors on the line left it without a good exchange for {gap}"
                raise Alarm("errors", text, station)
            raise Alarm("watchdog", f"the host held the master up, and it waited {gap}", station)

    def answered(self, station: int) -> None:
        self._served_at[station], self._missing[station] = self._sent_at, 0

    def failed(self, station: int, failure: Failure, now: float) -> None:
        settings, errors = self._settings, self._errors
        if failure is Failure.MISSING:
            self._missing[station] = missing = self._missing.get(station, 0) + 1
            if missing > settings.max_missing:
                times = f", {missing} times in a row" if missing > 1 else ""
                text = f"no reply within {format_duration(settings.timeout_ns)}{times}"
                raise Alarm("no reply", text, station)
        errors.append((now, station))
        while errors[0][0] < now - settings.error_window_ns / 1e9:
            errors.popleft()
        if len(errors) > settings.max_errors:
            worst, share = collections.Counter(number for _, number in errors).most_common(1)[0]
            raise Alarm(
                "errors",
                f"too many errors: {share} of the line's {len(errors)} within "
                f"{format_duration(settings.error_window_ns)} (max_errors = {settings.max_errors})",
                worst,
            )
