import asyncio
import contextlib
import threading

import pytest
import trio

import taktlog
from taktlog import aio
from taktlog.testing import wait_until


async def test_results_and_exceptions_cross_the_bridge():
    async def divide(a, by):
        await asyncio.sleep(0)
        return a / by, threading.current_thread()

    async with aio.open_loop(60) as loop:
        quotient, thread = await loop.run(divide, 6, by=3)
        with pytest.raises(ZeroDivisionError):
            await loop.run(divide, 1, by=0)
    assert quotient == 2
    assert thread is not threading.current_thread()
    await wait_until(lambda: not thread.is_alive())


async def cancel_once_started(loop, function):
    started = threading.Event()
    async with trio.open_nursery() as nursery:
        nursery.start_soon(loop.run, function, started)
        await wait_until(started.is_set)
        nursery.cancel_scope.cancel()


async def test_cancelling_waits_for_the_cleaning_up():
    steps = []

    async def work(started):
        try:
            started.set()
            await asyncio.Event().wait()
        finally:
            await asyncio.sleep(0.01)
            steps.append("cleaned")

    async with aio.open_loop(60) as loop:
        await cancel_once_started(loop, work)
        assert steps == ["cleaned"]


async def test_a_swallowed_cancellation_is_repeated():
    ended = threading.Event()

    async def stubborn(started):
        started.set()
        for _ in range(3):
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.Event().wait()
        ended.set()

    async with aio.open_loop(0.01) as loop:
        await cancel_once_started(loop, stubborn)
        await wait_until(ended.is_set)


async def test_a_cancellation_from_the_asyncio_side_is_an_ordinary_error():
    async def doomed():
        asyncio.current_task().cancel()
        await asyncio.Event().wait()

    async with aio.open_loop() as loop:
        with pytest.raises(taktlog.TaktlogError, match="doomed was cancelled"):
            await loop.run(doomed)


async def test_tasks_left_on_the_loop_are_cancelled():
    async def spawn():
        return asyncio.create_task(asyncio.Event().wait())

    async with aio.open_loop(60) as loop:
        task = await loop.run(spawn)
    assert task.cancelled()


async def test_put_waits_for_room_and_keeps_the_order():
    handover, taken = aio.Handover(3), []

    async def send():
        for number in range(100):
            await handover.put(number)

    async with aio.open_loop() as loop, trio.open_nursery() as nursery:
        nursery.start_soon(loop.run, send)
        while len(taken) < 100:
            items = await handover.take()
            assert 1 <= len(items) <= 3
            taken += items
    assert (taken, handover.dropped) == (list(range(100)), 0)


async def test_offer_drops_the_newest_and_a_cancelled_take_loses_nothing():
    handover = aio.Handover(2)
    assert [handover.offer(number) for number in range(3)] == [True, True, False]
    with trio.CancelScope() as scope:
        scope.cancel()
        await handover.take()
    assert (handover.take_nowait(), handover.dropped) == ([0, 1], 1)
