"""What the conformance suites share."""

import attrs

from taktlog._component import Component

TIMEOUT_SECONDS = 60


def require(kept: object, rule: str) -> None:
    if not kept:
        raise AssertionError(rule)


def check_settings(component: Component, kind: type[Component]) -> None:
    cls = type(component)
    require(isinstance(component, kind), f"{cls.__name__} must be a subclass of {kind.__name__}")
    frozen = attrs.has(cls) and cls.__setattr__ is not object.__setattr__
    require(frozen, f"{cls.__name__} must be a frozen attrs class")
