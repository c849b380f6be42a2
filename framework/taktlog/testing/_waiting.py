from collections.abc import Callable
from typing import TypeVar

import trio

T = TypeVar("T")


async def wait_until(condition: Callable[[], T | None], timeout_seconds: float = 60) -> T:
    """Poll until `condition()` gives something true, and return that. Fails after the timeout."""
    with trio.move_on_after(timeout_seconds):
        while True:
            if result := condition():
                return result
            await trio.sleep(0.01)
    raise AssertionError(f"the condition was still false after {timeout_seconds:g} s")
