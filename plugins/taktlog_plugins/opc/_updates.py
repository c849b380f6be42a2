"""What a server reports, turned into a source's updates. Runs on trio's thread."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import trio
from asyncua import ua

import taktlog
from taktlog.terminal import printable
from taktlog_plugins.opc import _values
from taktlog_plugins.opc._items import Item

logger = logging.getLogger(__name__)
Reading = tuple[str, ua.DataValue]  # an item's name, and what the server says of it
_MAX_VALUES = 65_536  # in one record


def split(readings: Iterable[Reading]) -> list[dict[str, ua.DataValue]]:
    """The fewest updates in which no item repeats and each item's readings keep their order.

    Servers list an item's whole queue before the next item, so cutting the list at each repeat
    would make about one update for each item.
    """
    updates: list[dict[str, ua.DataValue]] = []
    depths: dict[str, int] = {}
    for name, reading in readings:
        depth = depths[name] = depths.get(name, -1) + 1
        if depth == len(updates):
            updates.append({})
        updates[depth][name] = reading
    return updates


def within(deadband: float, old: Any, new: Any) -> bool:
    """Whether no number has moved by more than the deadband. Other values must be equal."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return all(within(deadband, *pair) for pair in zip(old, new, strict=True))
    if type(old) is type(new) and type(new) in (int, float):
        return bool(old == new or abs(new - old) <= deadband)
    return bool(old == new)


@attrs.define
class _State:
    item: Item
    status_key: str
    time_key: str
    type: str | None = None  # as the server has it
    deadband: float = 0.0

    @property
    def variable(self) -> taktlog.Variable:
        declared = self.item.variable
        variable = attrs.evolve(declared, type=self.type or declared.type, tolerance=None)
        exact = variable.base in ("BOOL", "STRING")
        return variable if exact else attrs.evolve(variable, tolerance=declared.tolerance)


class Updates:
    """Keeps each item's type, deadband and last value, and tells the port."""

    def __init__(
        self,
        port: taktlog.Port,
        items: Sequence[Item],
        companions: Sequence[taktlog.Variable],
        stale_after_ns: int,
    ) -> None:
        self.port, self._companions, self._stale_after = port, companions, stale_after_ns / 1e9
        kept = {variable.name for variable in companions}

        def key(item: Item, part: str) -> str:
            """The port passes over a key that names no variable, and no name holds a NUL."""
            return name if (name := f"{item.name}.{part}") in kept else f"{name}\0"

        self._states = {
            item.name: _State(item, key(item, "status"), key(item, "time_ns")) for item in items
        }
        self._room = _MAX_VALUES - len(companions) - sum(i.variable.count or 1 for i in items)
        self._held: dict[str, Any] = {}
        self._unsent: dict[str, Any] = {}
        self._unreadable: dict[str, None] = {}
        self._retyped = False
        self._heard_at = trio.current_time()

    def expect(self, types: Mapping[str, str | None]) -> None:
        """Learn types ahead of the values, so that a series does not start with a wrong schema."""
        for name, type_ in types.items():
            if type_ and self._states[name].type is None:
                self._retype(self._states[name], type_)

    def set_deadbands(self, deadbands: Mapping[str, float]) -> None:
        for name, deadband in deadbands.items():
            self._states[name].deadband = deadband

    def take(self, readings: Iterable[Reading]) -> None:
        """One publish or poll."""
        for update in split(readings):
            values: dict[str, Any] = {}
            for name, reading in update.items():
                self._enter(self._states[name], reading, values)
            if values:
                self._publish(values)
        self.alive()

    def _enter(self, state: _State, reading: ua.DataValue, values: dict[str, Any]) -> None:
        name, status = state.item.name, _values.status_of(reading)
        if status:
            self._count_status(status)
        if name in self._unreadable and not _values.is_unreadable(status):
            self._set_unreadable(name, None)
        type_, value = (None, None) if _values.is_bad(status) else _values.convert(reading.Value)
        if type_ and type_ != state.type and not self._retype(state, type_):
            value = None
        elif type_ and type_.endswith("STRING"):
            value = self._mended(value)
        if (
            state.deadband
            and self._held.get(state.status_key) == status
            and within(state.deadband, self._held.get(name), value)
        ):
            return
        values[name] = value
        values[state.status_key] = status
        values[state.time_key] = _values.to_time_ns(reading.SourceTimestamp)

    def _count_status(self, status: int) -> None:
        for counter, applies in (
            ("bad_readings", _values.is_bad),
            ("uncertain_readings", _values.is_uncertain),
            ("server_overflows", _values.has_overflowed),
        ):
            if applies(status):
                self.port.count(counter)

    def _mended(self, text: Any) -> Any:
        if isinstance(text, list):
            return [self._mended(element) for element in text]
        if (mended := _values.mend_text(text)) != text:
            self.port.count("invalid_texts")
        return mended

    def _retype(self, state: _State, type_: str) -> bool:
        """False if a record has no room for it."""
        old = state.variable
        try:
            new = attrs.evolve(state, type=type_).variable
            growth = (new.count or 1) - (old.count or 1)
        except taktlog.InputError:
            growth = _MAX_VALUES
        if growth > self._room:
            self.port.count("bad_values")
            reason = f"a record holds at most {_MAX_VALUES:,} values"
            self.port.alarm(f"room {old.name}", f'the array "{old.name}" is left out: {reason}')
            return False
        if state.type is None and self.port.period_ns and not _fits(new, old):
            logger.info('to sample "%s" in the cycle, give it type=%s', old.name, new.type)
        if state.type is not None:
            self.port.count("type_changes")
        self._retyped |= new != old
        self._room, state.type = self._room - growth, type_
        self._held.pop(old.name, None)
        return True

    def refuse(self, refusals: Mapping[str, tuple[int, str]]) -> None:
        """Items that cannot be read, with status and reason. Each is named once."""
        for name, (status, reason) in refusals.items():
            self._set_unreadable(name, reason)
            state = self._states[name]
            if self._held.get(state.status_key) != status:
                self._unsent |= {name: None, state.status_key: status, state.time_key: None}
        # Until an item has had a value, its status can wait for the others' first update.
        if any(self._held.get(name) is not None for name in refusals):
            self._publish({})

    def _set_unreadable(self, name: str, reason: str | None) -> None:
        label = printable(self._states[name].item.item)
        if reason is None:
            del self._unreadable[name]
            logger.info('the item "%s" can be read now', label)
        elif name in self._unreadable:
            return
        else:
            self._unreadable[name] = None
            logger.warning('the item "%s" cannot be read (%s); retrying', label, printable(reason))
        self.port.report(unreadable=list(self._unreadable)[:100])
        text = "some items cannot be read; the log and `taktlog opc check` name them"
        self.port.alarm("unreadable", text if self._unreadable else None)

    def _lapsed(self) -> bool:
        """Whether the port has made the values absent. The server will not send them again."""
        return bool(self._held) and trio.current_time() - self._heard_at >= self._stale_after

    def _publish(self, values: dict[str, Any]) -> None:
        if self._retyped:
            self._retyped = False
            self.port.declare([*(s.variable for s in self._states.values()), *self._companions])
        values, self._unsent = self._unsent | values, {}
        self._held |= values
        if self._lapsed():
            values = dict(self._held)
        self._heard_at = trio.current_time()
        self.port.publish(values)

    def alive(self) -> None:
        """The server answers, so the values still hold."""
        if self._lapsed():
            self._publish({})
        self._heard_at = trio.current_time()
        self.port.alive()

    def invalidate(self) -> None:
        self._held, self._unsent = {}, {}
        self.port.invalidate()


def _fits(actual: taktlog.Variable, declared: taktlog.Variable) -> bool:
    """Whether a cycle's variable takes the values that the server has."""
    if actual.count != declared.count or (actual.base == "STRING") != (declared.base == "STRING"):
        return False
    return "REAL" not in actual.base or "REAL" in declared.base or declared.base == "BOOL"
