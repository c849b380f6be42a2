"""The windows that triggers ask for, and their merging."""

from typing import Any

import attrs

from taktlog_plugins.capture._watcher import Edge

MAX_WAITING = 1000
_MAX_LISTED_TRIGGERS = 100
_LATEST = 2**63 - 2


@attrs.define
class Window:
    """From `start_ns` to `end_ns`, both included. `anchor` is the index of a record in it.

    `folder` and `first_index` are set once its first record is known. `beyond_ns` is the time of
    the record at which copying has stopped.
    """

    start_ns: int
    end_ns: int
    anchor: int | None
    trigger_times_ns: list[int]
    last_trigger_ns: int
    triggers: int = 1
    complete: bool = True
    folder: str | None = None
    first_index: int = 0
    beyond_ns: int | None = None

    @property
    def is_copied(self) -> bool:
        """Whether a record outside it has been met. A trigger that merges can undo that."""
        return self.beyond_ns is not None and not self.start_ns <= self.beyond_ns <= self.end_ns

    @property
    def earliest_ns(self) -> int:
        """A window that continues one of `max_length` can start after its trigger."""
        return min(self.start_ns, self.trigger_times_ns[0])


@attrs.define
class Windows:
    """Those that are not yet finished, oldest first."""

    before_ns: int
    after_ns: int
    max_length_ns: int
    waiting: list[Window]

    def add(self, edge: Edge) -> bool:
        """False if there is no room for another window."""
        time_ns, anchor, back_to_ns = edge
        start_ns = max(time_ns - self.before_ns, -_LATEST)
        end_ns = min(time_ns + self.after_ns, _LATEST)
        last = self.waiting[-1] if self.waiting else None
        if last and back_to_ns < last.earliest_ns:
            last = None  # these are other records, even if their times are the same
        if last and time_ns <= last.last_trigger_ns and self._has_seen(time_ns):
            return True
        if last and start_ns <= last.end_ns and time_ns >= last.earliest_ns:
            if end_ns - last.start_ns <= self.max_length_ns:
                last.end_ns = max(last.end_ns, end_ns)
                last.last_trigger_ns = max(last.last_trigger_ns, time_ns)
                last.triggers += 1
                if len(last.trigger_times_ns) < _MAX_LISTED_TRIGGERS:
                    last.trigger_times_ns.append(time_ns)
                return True
            start_ns = last.end_ns + 1
            anchor = anchor if time_ns >= start_ns else None
        if len(self.waiting) >= MAX_WAITING:
            return False
        self.waiting.append(Window(start_ns, end_ns, anchor, [time_ns], time_ns))
        return True

    def _has_seen(self, time_ns: int) -> bool:
        """After a restart, the last records are judged again."""
        return any(w.trigger_times_ns[0] <= time_ns <= w.last_trigger_ns for w in self.waiting)

    def can_grow(self, horizon_ns: int) -> bool:
        """Whether a trigger from this time on could still merge into the oldest window."""
        oldest = self.waiting[0]
        latest_ns = min(
            oldest.end_ns + self.before_ns, oldest.start_ns + self.max_length_ns - self.after_ns
        )
        return len(self.waiting) == 1 and oldest.earliest_ns <= horizon_ns <= latest_ns

    def to_data(self) -> list[dict[str, Any]]:
        return [attrs.asdict(window) for window in self.waiting]
