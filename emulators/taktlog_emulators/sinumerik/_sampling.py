"""Subscriptions that sample at fixed intervals and flag an overflow, which asyncua's do not."""

import collections
import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import attrs
from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemService

from taktlog_emulators.sinumerik._control import Control
from taktlog_emulators.sinumerik._mill import STEP_MS

Sampler = Callable[[], ua.DataValue]
_OVERFLOW = 0x480
_MISSING = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadUserAccessDenied)


def _status(code: int = ua.StatusCodes.Good) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


@attrs.define
class _Monitored:
    sampler: Sampler
    handle: ua.IntegerId
    interval_ms: int
    queue: collections.deque[ua.DataValue]
    mode: ua.MonitoringMode
    last: ua.DataValue | None = None

    def sample(self) -> None:
        new, last, queue = self.sampler(), self.last, self.queue
        if last and new.Value == last.Value and new.StatusCode == last.StatusCode:
            return
        self.last, full = new, len(queue) == queue.maxlen
        queue.append(new)
        if full and len(queue) > 1:  # the oldest that is left says that some were lost
            status = queue[0].StatusCode or _status()
            queue[0] = dataclasses.replace(queue[0], StatusCode=_status(status.value | _OVERFLOW))


class SampledItems(MonitoredItemService):
    """`sampler_for` binds a node's attribute. `room()` is the samples a second that are free."""

    def __init__(
        self,
        subscription: InternalSubscription,
        control: Control,
        sampler_for: Callable[[ua.ReadValueId], Sampler],
        room: Callable[[], float],
    ) -> None:
        super().__init__(subscription, subscription.monitored_item_srv.aspace)
        self._control, self._sampler_for, self._room = control, sampler_for, room
        self._ids = itertools.count(1)
        self.items: dict[int, _Monitored] = {}
        self.samples_per_second = 0.0

    def sample(self) -> None:
        now_ms = self._control.mill.steps * STEP_MS
        for item in self.items.values():
            if now_ms % item.interval_ms == 0 and item.mode != ua.MonitoringMode.Disabled:
                item.sample()

    def waiting(self) -> list[_Monitored]:
        reporting = ua.MonitoringMode.Reporting
        return [item for item in self.items.values() if item.queue and item.mode == reporting]

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        return [self._create(request) for request in params.ItemsToCreate]

    def _create(self, request: ua.MonitoredItemCreateRequest) -> ua.MonitoredItemCreateResult:
        limits, wanted = self._control.limits, request.RequestedParameters
        asked_ms: float = wanted.SamplingInterval
        interval_ms = limits.revise(
            self.isub.data.RevisedPublishingInterval if asked_ms < 0 else asked_ms
        )
        sampler = self._sampler_for(request.ItemToMonitor)
        if (status := sampler().StatusCode) and status.value in _MISSING:
            return ua.MonitoredItemCreateResult(status)
        if isinstance(wanted.Filter, ua.DataChangeFilter) and wanted.Filter.DeadbandType:
            return ua.MonitoredItemCreateResult(_status(ua.StatusCodes.BadFilterNotAllowed))
        if 1000 / interval_ms > self._room() + 1e-6:
            return ua.MonitoredItemCreateResult(_status(ua.StatusCodes.BadTooManyMonitoredItems))
        size = min(max(1, wanted.QueueSize), limits.queue_size)
        queue = collections.deque[ua.DataValue](maxlen=size)
        item = _Monitored(sampler, wanted.ClientHandle, interval_ms, queue, request.MonitoringMode)
        self.items[number := next(self._ids)] = item
        self.samples_per_second += 1000 / interval_ms
        item.sample()
        return ua.MonitoredItemCreateResult(
            _status(), ua.IntegerId(number), ua.Duration(interval_ms), ua.Counter(size)
        )

    def _statuses(self, ids: list[int]) -> list[ua.StatusCode]:
        unknown = _status(ua.StatusCodes.BadMonitoredItemIdInvalid)
        return [_status() if number in self.items else unknown for number in ids]

    def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        refused = ua.MonitoredItemModifyResult(_status(ua.StatusCodes.BadNotSupported))
        return [refused for _ in params.ItemsToModify]

    async def set_monitoring_mode(
        self, mode: ua.MonitoringMode, ids: list[int]
    ) -> list[ua.StatusCode]:
        for number in self.items.keys() & ids:
            self.items[number].mode = mode
        return self._statuses(ids)

    def delete_monitored_items(self, ids: list[int]) -> list[ua.StatusCode]:
        statuses = self._statuses(ids)
        for number in self.items.keys() & ids:
            self.samples_per_second -= 1000 / self.items.pop(number).interval_ms
        return statuses


class Subscription(InternalSubscription):
    """asyncua's publishing, keep-alives and republishing, over `sampled` items."""

    def attach(self, control: Control, sampled: SampledItems) -> None:
        self._control = control
        self.monitored_item_srv = self.sampled = sampled

    def has_published_results(self) -> bool:
        changed = self._publishing_enabled and bool(self.sampled.waiting())
        return changed or super().has_published_results()

    def _pop_triggered_datachanges(self, result: ua.PublishResult) -> None:
        changes = []
        for item in self.sampled.waiting():
            changes += [ua.MonitoredItemNotification(item.handle, value) for value in item.queue]
            item.queue.clear()
        if changes:
            self._control.counters["notifications"] += len(changes)
            data: Any = ua.DataChangeNotification(changes)
            result.NotificationMessage.NotificationData.append(data)

    def _pop_publish_result(self) -> ua.PublishResult:
        result = super()._pop_publish_result()
        if self._control.has("lose") and result.NotificationMessage.NotificationData:
            # The message stays available for republishing, and an empty one goes in its place.
            self._control.counters["withheld_messages"] += 1
            message = ua.NotificationMessage(ua.Counter(self._notification_seq))
            return dataclasses.replace(result, NotificationMessage=message)
        return result
