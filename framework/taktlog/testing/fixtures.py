"""pytest-trio fixtures. Load them with `pytest_plugins = ["taktlog.testing.fixtures"]`."""

import contextlib
import itertools
import re
import subprocess
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from typing import Any

import pytest_trio
import trio

from taktlog._deployment import Deployment
from taktlog._runtime.supervisor import Run
from taktlog.testing._rules import TIMEOUT_SECONDS

__all__ = ["deploy", "emulator"]

_ADDRESS = re.compile(r"(127\.0\.0\.1:[1-9]\d*).*\n")
_fixture: Callable[[Callable[..., Any]], Any] = pytest_trio.trio_fixture


@_fixture
async def deploy(tmp_path: Path) -> AsyncIterator[Callable[..., Awaitable[Run]]]:
    """`await deploy(deployment, duration=None)` starts one, and gives its `taktlog.Run`.

    It takes a Deployment, a file's Path, or TOML text whose paths are relative to `tmp_path`.
    What still runs at the end of the test is stopped. A run that failed fails the test.
    """
    numbers, runs = itertools.count(1), list[Run]()

    async def keep(
        deployment: Deployment, duration: str | None, task_status: trio.TaskStatus[Run]
    ) -> None:
        async with deployment.start(duration) as run:
            runs.append(run)
            task_status.started(run)
            await run.wait()

    async def start(deployment: Deployment | Path | str, duration: str | None = None) -> Run:
        if isinstance(deployment, str):
            file = tmp_path / f"deployment-{next(numbers)}.toml"
            file.write_text(deployment, encoding="utf-8")
            deployment = file
        if isinstance(deployment, Path):
            deployment = Deployment.load(deployment)
        run: Run = await nursery.start(keep, deployment, duration)
        return run

    async with trio.open_nursery() as nursery:
        yield start
        for run in runs:
            run.stop()


@_fixture
async def emulator(tmp_path: Path) -> AsyncIterator[Callable[..., Awaitable[str]]]:
    """`await emulator(kind, *options)` runs `taktlog emulate` on a free port of loopback.

    It gives the address, as "127.0.0.1:PORT". The emulator ends with the test.
    """
    numbers = itertools.count(1)

    async def start(kind: str, *options: object) -> str:
        log = tmp_path / f"emulator-{next(numbers)}.log"
        command = [sys.executable, "-m", "taktlog", "emulate", kind, "--listen", "127.0.0.1:0"]
        with log.open("wb") as file:
            process = await trio.lowlevel.open_process(
                [*command, *map(str, options)],
                cwd=tmp_path,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
            )
        stack.push_async_callback(_end, process)
        with trio.move_on_after(TIMEOUT_SECONDS):
            while process.poll() is None:
                if found := _ADDRESS.search(log.read_text(errors="replace")):
                    return found[1]
                await trio.sleep(0.02)
        raise AssertionError(f'the emulator "{kind}" does not listen: {log.read_text()}')

    async with contextlib.AsyncExitStack() as stack:
        yield start


async def _end(process: trio.Process) -> None:
    process.terminate()
    with trio.move_on_after(5, shield=True):
        await process.wait()
    process.kill()
    with trio.CancelScope(shield=True):
        await process.wait()
