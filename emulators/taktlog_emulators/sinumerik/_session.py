"""A client's session: the control's items, its limits, and who may read."""

import functools
import itertools
from collections.abc import Callable, Sized
from typing import TYPE_CHECKING, Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession

from taktlog_emulators.sinumerik._catalogue import Item, find_item
from taktlog_emulators.sinumerik._control import refusal
from taktlog_emulators.sinumerik._sampling import SampledItems, Sampler, Subscription

if TYPE_CHECKING:
    from taktlog_emulators.sinumerik._server import Services

_subscription_ids = itertools.count(1)


def _attributes(node: ua.NodeId, item: Item) -> dict[int, ua.Variant]:
    """What any variable must have, also one that browsing does not show."""
    names, types, name = ua.AttributeIds, ua.VariantType, str(node.Identifier).rpartition("/")[2]
    return {
        names.NodeId: ua.Variant(node),
        names.NodeClass: ua.Variant(ua.NodeClass.Variable, types.Int32),
        names.BrowseName: ua.Variant(ua.QualifiedName(name, node.NamespaceIndex)),
        names.DisplayName: ua.Variant(ua.LocalizedText(name)),
        names.DataType: ua.Variant(ua.NodeId(ua.Int32(item.type))),
        names.ValueRank: ua.Variant(-1 if item.length is None else 1, types.Int32),
        names.AccessLevel: ua.Variant(ua.AccessLevel.CurrentRead.mask, types.Byte),
        names.UserAccessLevel: ua.Variant(ua.AccessLevel.CurrentRead.mask, types.Byte),
        names.Historizing: ua.Variant(False),
    }


class Session(InternalSession):
    def __init__(self, services: "Services", name: str) -> None:
        super().__init__(
            services, services.aspace, services.subscription_service, name, external=True
        )
        self._services, self._control = services, services.control

    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        if len(self._services.sessions) >= self._control.limits.sessions:
            self._control.counters["refused_sessions"] += 1
            await self.close_session()
            raise ServiceError(ua.StatusCodes.BadTooManySessions)
        self._services.sessions.add(self)
        self._control.counters["sessions"] += 1
        return await super().create_session(params, sockname)

    async def close_session(self, delete_subs: bool = True) -> None:
        self._services.sessions.discard(self)
        await super().close_session(True)  # nothing would ever take them over

    def is_activated(self) -> bool:
        if self not in self._services.sessions:
            raise ServiceError(ua.StatusCodes.BadSessionIdInvalid)
        return super().is_activated()

    def _limit(self, operations: Sized) -> None:
        if len(operations) > self._control.limits.operations:
            self._control.counters["oversized_requests"] += 1
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)

    def _sampler_for(self, wanted: ua.ReadValueId) -> Sampler:
        node, attribute = wanted.NodeId, ua.AttributeIds(wanted.AttributeId)
        ours = node.NamespaceIndex == self._services.namespace
        if not (item := find_item(str(node.Identifier)) if ours else None):
            return functools.partial(self.aspace.read_attribute_value, node, attribute)
        if attribute != ua.AttributeIds.Value and not self._control.has("vanish", item):
            value = _attributes(node, item).get(attribute)
            invalid = refusal(ua.StatusCodes.BadAttributeIdInvalid)
            return lambda: invalid if value is None else ua.DataValue(value)
        if self._control.login and not self.user.name:
            return functools.partial(refusal, ua.StatusCodes.BadUserAccessDenied)
        return functools.partial(self._control.sample, item)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self._limit(params.NodesToRead)
        return [self._sampler_for(wanted)() for wanted in params.NodesToRead]

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        self._control.counters["writes"] += len(params.NodesToWrite)
        return [ua.StatusCode(ua.UInt32(ua.StatusCodes.BadNotWritable))] * len(params.NodesToWrite)

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        self._limit(params.ItemsToCreate)
        return await super().create_monitored_items(params)

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        control, subscriptions = self._control, self.subscription_service.subscriptions
        if len(subscriptions) >= control.limits.subscriptions:
            raise ServiceError(ua.StatusCodes.BadTooManySubscriptions)
        keep_alive = min(max(1, params.RequestedMaxKeepAliveCount), 1000)
        result = ua.CreateSubscriptionResult(
            number := ua.IntegerId(next(_subscription_ids)),
            ua.Duration(control.limits.revise(params.RequestedPublishingInterval)),
            ua.Counter(max(min(params.RequestedLifetimeCount, 10_000), 3 * keep_alive)),
            ua.Counter(keep_alive),
        )
        subscriptions[number] = subscription = Subscription(
            result,
            self.aspace,
            callback,
            self.session_id,
            request_callback,
            delete_callback=lambda: subscriptions.pop(number, None),
            publishing_enabled=params.PublishingEnabled,
        )
        room = self._services.free_samples
        subscription.attach(control, SampledItems(subscription, control, self._sampler_for, room))
        await subscription.start()
        return result
