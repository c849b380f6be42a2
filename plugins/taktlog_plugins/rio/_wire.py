"""Exchanges on a link. A reply names no station, so only its timing says whose it is."""

from collections.abc import Callable, Iterable

import trio

import taktlog
from taktlog_plugins.rio._frames import NORMAL, OFFLINE, REFUSED, Codec
from taktlog_plugins.rio._plugin import Rio
from taktlog_plugins.rio._rules import Answer, Failure

_MAX_DRAINED = 2000  # frames at a time, so that a flood cannot hold the master
_PROMPT_SECONDS = 0.001
_PROBE_SECONDS = 0.01
_TRIES = 3


class Wire:
    """Call `clear` before each exchange."""

    def __init__(self, link: taktlog.Link, settings: Rio, count: Callable[[str], None]) -> None:
        self._link, self._count, self._codec = link, count, Codec(settings.profile)
        self._timeout, self._quiet = settings.timeout_ns / 1e9, settings.quiet_ns / 1e9
        self._quiet_until: float | None = None

    def _judge(self, raw: bytes) -> Answer | None:
        """What a frame would be as a reply. None, and counted, if it cannot be one."""
        if (frame := self._codec.decode(raw)) is not None:
            if not frame.intact:
                return Failure.DAMAGED
            if frame.header == NORMAL:
                return frame.data
            if frame.header == REFUSED:
                return Failure.REFUSED  # a damaged header may have drawn it from any unit
        self._count("foreign_frames")
        return None

    async def exchange(self, header: int, data: int = 0) -> Answer:
        await self._link.send(self._codec.encode(header, data))
        # Most replies come at once, and waiting through trio would double the cost of those.
        raw = self._link.poll(min(self._timeout, _PROMPT_SECONDS))
        answer = None if raw is None else self._judge(raw)
        if answer is None:
            answer = await self._await_reply()
        if answer is Failure.DAMAGED:
            answer = await self._await_better()
        if answer is Failure.MISSING or answer is Failure.DAMAGED:
            return self._give_up(answer)
        return answer

    async def _await_reply(self) -> Answer:
        # A stall of the host may hold up the peer too. In two halves, it uses up only one.
        for _ in range(2):
            with trio.move_on_after(self._timeout / 2):
                while True:
                    if (answer := self._judge(await self._link.receive())) is not None:
                        return answer
        return Failure.MISSING

    async def _await_better(self) -> Answer:
        """A damaged frame is most likely the reply, but may be noise with the reply to come."""
        with trio.move_on_after(self._quiet):
            while True:
                answer = self._judge(await self._link.receive())
                if answer is not None and answer is not Failure.DAMAGED:
                    return answer
        return Failure.DAMAGED

    def _give_up(self, answer: Failure) -> Answer:
        # If it was this process that the host held up, the reply is waiting.
        arrived = self._drain()
        if len(arrived) == 1:
            return arrived[0]
        if arrived or answer is Failure.MISSING:
            self.keep_quiet()
        return Failure.STRAY if arrived else answer

    def keep_quiet(self) -> None:
        """A reply may still be on its way, so let the next `clear` wait for it."""
        self._quiet_until = trio.current_time() + self._quiet

    def _drain(self) -> list[Answer]:
        answers: list[Answer] = []
        for _ in range(_MAX_DRAINED):
            if (raw := self._link.poll()) is None:
                return answers
            if (answer := self._judge(raw)) is Failure.DAMAGED:
                self._count("foreign_frames")
            elif answer is not None:
                answers.append(answer)
        return [*answers, Failure.STRAY]

    async def _listen(self, until: float) -> int:
        """Discard what arrives, and say how many replies there were."""
        replies = 0
        with trio.move_on_at(until):
            while True:
                replies += self._judge(await self._link.receive()) is not None
        return replies + len(self._drain())

    async def clear(self) -> bool:
        """Empty the line. False if it held a reply that nothing explains: others may be shifted."""
        stray = self._quiet_until is None and bool(self._drain())
        if stray:
            self.keep_quiet()
        if self._quiet_until is not None:
            for _ in range(await self._listen(self._quiet_until)):
                self._count("late_replies")
            self._quiet_until = None
        return not stray

    async def identify(self, stations: Iterable[int], needed: bool = False) -> dict[int, Answer]:
        """One scan in offline status mode. An error is tried again; silence is not.

        If all stations are `needed`, it ends at the first silent one.
        """
        answers: dict[int, Answer] = {}
        await self.clear()
        for station in stations:
            for _ in range(_TRIES):
                answer = await self.exchange(OFFLINE + station)
                answers[station] = answer = answer if await self.clear() else Failure.STRAY
                if answer is Failure.MISSING or not isinstance(answer, Failure):
                    break
            if needed and answers[station] is Failure.MISSING:
                break
        return answers

    async def anybody_at(self, stations: Iterable[int]) -> bool:
        """Ask stations that should be empty in quick succession, and wait once for them all."""
        replies = 0
        for station in stations:
            await self._link.send(self._codec.encode(OFFLINE + station))
            replies += await self._listen(trio.current_time() + min(self._timeout, _PROBE_SECONDS))
        return replies + await self._listen(trio.current_time() + self._timeout + self._quiet) > 0
