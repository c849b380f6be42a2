"""A subscribed group. It uses asyncua's low-level calls, which hide no gap and drop nothing."""

import asyncio
import contextlib
import logging
import math
import time

from asyncua import ua

import taktlog
from taktlog_plugins.opc import _values
from taktlog_plugins.opc._cancelling import task_group, time_limit
from taktlog_plugins.opc._groups import RETRY_SECONDS, Post, Reader, unreadable
from taktlog_plugins.opc._session import Session
from taktlog_plugins.opc._settings import GroupPlan
from taktlog_plugins.opc._updates import Updates

logger = logging.getLogger(__name__)
_KEEP_ALIVE_MS, _LIFETIME_MS, _QUEUE_MS = 1000, 30_000, 10_000
_LAST_SEQUENCE_NUMBER = 2**32 - 1  # then it goes on with 1
_MAX_REPUBLISHED = 100
_ROLL_CALL_ITEMS = 100


def skipped(expected: int, received: int) -> int:
    """How many messages lie between. Negative for one that has been received before."""
    half = _LAST_SEQUENCE_NUMBER // 2
    return (received - expected + half) % _LAST_SEQUENCE_NUMBER - half


class SubscribedReader(Reader):
    def __init__(self, group: GroupPlan, session: Session, updates: Updates, post: Post) -> None:
        super().__init__(group, session, updates, post)
        # While this is full no publish is requested, so the server's queues take the backlog.
        self._results: asyncio.Queue[ua.PublishResult] = asyncio.Queue(8)
        sampling_ns = group.update_rate_ns if group.sampling_ns is None else group.sampling_ns
        self._sampling_ms = sampling_ns / 1e6
        self._monitored: dict[int, ua.IntegerId] = {}
        self._unheard: set[int] = set()
        self._expected = 1

    async def run(self) -> None:
        subscription = await self._subscribe()
        self._id = subscription.SubscriptionId
        self._interval_ms = interval_ms = subscription.RevisedPublishingInterval
        if (interval_ns := round(interval_ms * 1e6)) != self.group.update_rate_ns:
            rate = taktlog.format_duration(interval_ns)
            logger.info('the server updates the group "%s" every %s', self.group.name, rate)
        await self.post(self._report_rate, interval_ns)
        keep_alive = interval_ms * max(1, subscription.RevisedMaxKeepAliveCount) / 1000
        async with task_group() as tasks:
            tasks.create_task(self._listen(2 * keep_alive + self.session.connection.timeout))
            while True:
                await self._monitor()
                await asyncio.sleep(RETRY_SECONDS)
                await self._call_the_roll()
                await self._release_missing()
                await self.search()

    def _report_rate(self, interval_ns: int) -> None:
        rates = self.updates.port.figures.get("update_rates_ns", {})
        self.updates.port.report(update_rates_ns=rates | {self.group.name: interval_ns})

    async def _subscribe(self) -> ua.CreateSubscriptionResult:
        interval_ms = self.group.update_rate_ns / 1e6
        keep_alive = math.ceil(_KEEP_ALIVE_MS / interval_ms)
        parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=ua.Duration(interval_ms),
            RequestedLifetimeCount=ua.Counter(max(3 * keep_alive, int(_LIFETIME_MS / interval_ms))),
            RequestedMaxKeepAliveCount=ua.Counter(keep_alive),
            PublishingEnabled=True,
        )
        while True:
            try:
                return await self.session.services.create_subscription(
                    parameters, self._results.put
                )
            except ua.uaerrors.BadTooManySubscriptions as error:  # the other groups go on
                await self.refuse(dict.fromkeys(self.nodes, error.code))
            await asyncio.sleep(RETRY_SECONDS)
            await self.search()

    def _request(self, at: int) -> ua.MonitoredItemCreateRequest:
        # A server's default queue holds one value, and so loses all but the last of a publish.
        size = self.group.queue_size or max(100, int(_QUEUE_MS / max(self._sampling_ms, 10)))
        return ua.MonitoredItemCreateRequest(
            ua.ReadValueId(self.nodes[at], ua.IntegerId(ua.AttributeIds.Value)),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(
                ClientHandle=ua.IntegerId(at + 1),
                SamplingInterval=ua.Duration(self._sampling_ms),
                QueueSize=ua.Counter(size),
                DiscardOldest=True,
            ),
        )

    async def _monitor(self) -> None:
        async def create(
            part: list[ua.MonitoredItemCreateRequest],
        ) -> list[ua.MonitoredItemCreateResult]:
            parameters = ua.CreateMonitoredItemsParameters(
                self._id, ua.TimestampsToReturn.Source, part
            )
            return await self.session.services.create_monitored_items(parameters)

        new = [at for at in self.nodes if at not in self._monitored]
        results = await self.session.in_parts("monitor", list(map(self._request, new)), create)
        refused = {}
        for at, result in zip(new, results, strict=True):
            if _values.is_bad(result.StatusCode.value):
                refused[at] = int(result.StatusCode.value)
            else:
                self._monitored[at] = result.MonitoredItemId
        await self.refuse(refused)
        # A queue of one is overwritten without the overflow bit, so it cannot be counted.
        if any(
            result.RevisedQueueSize == 1 and result.RevisedSamplingInterval < self._interval_ms
            for result in results
        ):
            message = 'the server keeps only the last change in each update of the group "%s"'
            logger.warning(message, self.group.name)

    async def _call_the_roll(self) -> None:
        """Some servers never tell that a node is gone, so silent items are asked after in turn."""
        silent = list(self._unheard & self.nodes.keys())
        called = silent[:_ROLL_CALL_ITEMS]
        self._unheard = set(silent[_ROLL_CALL_ITEMS:] or self.nodes)
        answers = await self.session.read([self.nodes[at] for at in called])
        await self.refuse(unreadable(zip(called, answers, strict=True)))

    async def _release_missing(self) -> None:
        """An item that comes back may be a new node, which the old monitored item never sees."""
        while missing := self._monitored.keys() - self.nodes.keys():
            for at in missing:
                parameters = ua.DeleteMonitoredItemsParameters(self._id, [self._monitored.pop(at)])
                await self.session.services.delete_monitored_items(parameters)

    async def _listen(self, patience: float) -> None:
        while True:
            try:
                async with time_limit(patience):
                    message = (await self._results.get()).NotificationMessage
            except TimeoutError:
                raise taktlog.TaktlogError("a subscription has fallen silent") from None
            self.session.published_at = time.monotonic()
            # A keep-alive carries the number of the next message, so it shows a gap too.
            gap = skipped(self._expected, message.SequenceNumber)
            lost = await self._recover(gap) if gap > 0 else 0
            if message.NotificationData:
                self._expected = message.SequenceNumber % _LAST_SEQUENCE_NUMBER + 1
                await self._take(message)
            if lost:  # only changes are sent, so a held value could stay wrong for good
                await self.post(self.updates.port.count, "lost_messages", lost)
                await self.deliver(await self.read_all())

    async def _recover(self, gap: int) -> int:
        """Ask again for messages that never came. Returns how many the server no longer has."""
        lost = gap
        for offset in range(max(0, gap - _MAX_REPUBLISHED), gap):
            number = (self._expected + offset - 1) % _LAST_SEQUENCE_NUMBER + 1
            with contextlib.suppress(ua.uaerrors.UaError):
                message = await self.session.services.session.republish(self._id, number)
                if message.NotificationData:
                    lost -= 1
                    await self._take(message)
        self._expected = (self._expected + gap - 1) % _LAST_SEQUENCE_NUMBER + 1
        await self.post(self.updates.port.count, "republished_messages", gap - lost)
        return lost

    async def _take(self, message: ua.NotificationMessage) -> None:
        count = len(self.group.items)
        for data in message.NotificationData:
            if isinstance(data, ua.DataChangeNotification):
                changes = [(n.ClientHandle - 1, n.Value) for n in data.MonitoredItems or ()]
                self._unheard.difference_update(at for at, _ in changes)
                await self.deliver([change for change in changes if 0 <= change[0] < count])
            elif isinstance(data, ua.StatusChangeNotification) and not _values.is_unreadable(
                data.Status.value  # that only says that a node was deleted; the roll call finds it
            ):
                raise taktlog.TaktlogError(f"a subscription has ended ({data.Status.name})")
