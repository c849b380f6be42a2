import gc
import importlib
from collections.abc import Sequence
from typing import Literal

import attrs

import taktlog
from taktlog_plugins.opc import _items
from taktlog_plugins.opc._settings import Group, GroupPlan, Items, Server, check_duration

_INHERITED = ("update_rate_ns", "sampling_ns", "deadband", "active", "subscribed", "queue_size")


@attrs.frozen(kw_only=True)
class Opc(Server, taktlog.Source):
    """Reads items of an OPC UA server, such as a SINUMERIK control.

    `items` is a file with a SINUMERIK name or a node id on each line, or a list of them. They form
    one group. Each [[source.group]] is another, with a `name`, its `items`, and any of
    update_rate, sampling, deadband, active, subscribed and queue_size.

    The password of `user` is in the environment variable `password_env`, or in `password_file`.
    """

    stale_after_ns: int = 3 * 10**9
    items: Items | None = None
    update_rate_ns: int = 100 * 10**6
    sampling_ns: int | None = None
    deadband: float | str = 0.0
    active: bool = True
    subscribed: bool = True
    queue_size: int | None = None
    groups: tuple[Group, ...] = attrs.field(default=(), metadata={"key": "group"})
    keep: tuple[Literal["status", "time_ns"], ...] = ("status", "time_ns")

    def __attrs_post_init__(self) -> None:
        check_duration(self.stale_after_ns, "stale_after")
        self._own_group()
        if self.items is None and not self.groups:
            raise taktlog.SettingError('missing key "items"; add it, or a [[source.group]]')

    def _own_group(self) -> Group:
        settings = {key: getattr(self, key) for key in _INHERITED}
        return Group(name="items", items=self.items or (), **settings)

    def plan_groups(self) -> list[GroupPlan]:
        """Reads the item lists."""
        places: list[tuple[Group, tuple[str | int, ...]]] = [
            (group, ("group", position)) for position, group in enumerate(self.groups)
        ]
        if self.items is not None:
            places.insert(0, (self._own_group(), ()))
        plans, names = [], set[str]()
        for number, (group, keys) in enumerate(places, 1):
            try:
                items = _items.load(group.items)
            except taktlog.InputError as error:
                raise taktlog.SettingError(str(error), *keys, "items") from None
            if twice := next((item.name for item in items if item.name in names), None):
                message = f'"{twice}" is in two groups; remove one, or give it an alias'
                raise taktlog.SettingError(message, *keys, "items")
            names.update(item.name for item in items)
            settings = {
                key: getattr(self if getattr(group, key) is None else group, key)
                for key in _INHERITED
            }
            plans.append(GroupPlan(name=group.name or str(number), items=items, **settings))
        return plans

    def companions(self, items: Sequence[_items.Item]) -> list[taktlog.Variable]:
        """The variables that hold the items' status and source time."""
        kept = [(part, type_) for part, type_ in _items.COMPANIONS.items() if part in self.keep]
        return [
            taktlog.Variable(f"{item.name}.{part}", type_) for item in items for part, type_ in kept
        ]

    def inputs(self) -> Sequence[taktlog.Variable]:
        items = [item for group in self.plan_groups() for item in group.items]
        companions = self.companions(items)
        if taken := {item.name for item in items} & {variable.name for variable in companions}:
            raise taktlog.SettingError(
                f'"{min(taken)}" names an item, and also the status or time of another; '
                "give it a different alias",
                "items",
            )
        return [*(item.variable for item in items), *companions]

    def check(self, outline: taktlog.Outline) -> None:
        self.check_login()

    def prepare(self) -> None:
        importlib.import_module("taktlog_plugins.opc._acquisition")  # asyncua takes a second
        gc.freeze()  # else walking its many classes takes a third of the CPU

    async def run(self, port: taktlog.Port) -> None:
        from taktlog_plugins.opc._acquisition import acquire

        await acquire(self, port)


@taktlog.hookimpl
def taktlog_sources() -> dict[str, type]:
    return {"opc": Opc}
