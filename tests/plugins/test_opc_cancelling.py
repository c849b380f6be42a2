"""asyncua's own waiting, with the answer and the cancellation in one turn of the loop."""

import asyncio

import pytest
from asyncua.common.utils import wait_for

from taktlog_plugins.opc._cancelling import task_group, time_limit


def test_a_time_limit_that_ends_as_the_answer_comes_is_a_time_out():
    async def ask():
        answer = asyncio.get_running_loop().create_future()
        async with time_limit(0):
            asyncio.get_running_loop().call_soon(answer.set_result, "late")
            await wait_for(answer, 60)

    with pytest.raises(TimeoutError):
        asyncio.run(ask())


def test_a_task_that_fails_as_the_answer_comes_gives_only_its_own_error():
    async def fail(answer):
        asyncio.get_running_loop().call_soon(answer.set_result, "late")
        raise ConnectionError

    async def ask():
        answer = asyncio.get_running_loop().create_future()
        async with task_group() as tasks:
            tasks.create_task(fail(answer))
            await wait_for(answer, 60)

    with pytest.RaisesGroup(ConnectionError):
        asyncio.run(ask())
