"""A deployment: read from a file or composed in Python, then checked and run."""

import contextlib
import inspect
import os
import sys
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import trio

from taktlog._component import Outline
from taktlog._config.plan import Plan
from taktlog._config.toml import TomlFile
from taktlog._errors import InputError, SettingError
from taktlog._modules import refuse_while_importing
from taktlog._runtime.signals import stop_on_signals
from taktlog._runtime.supervisor import Run, prepare, supervise
from taktlog._runtime.wiring import size_queues
from taktlog._units import parse_duration

Table = Mapping[str, Any]


def plain(value: Any) -> Any:
    """A value as a TOML file would hold it, so that other processes can be told of it."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, ModuleType):
        return os.path.abspath(inspect.getfile(value))
    if inspect.isfunction(value):
        if value.__name__ != value.__qualname__ or not os.path.exists(inspect.getfile(value)):
            raise InputError(
                f"{value.__qualname__} runs in another process; define it at the top level"
            )
        package = sys.modules.get(value.__module__.rpartition(".")[0])
        in_package = getattr(package, "__file__", None) is not None
        module = value.__module__ if in_package else os.path.abspath(inspect.getfile(value))
        return f"{module}:{value.__name__}"
    return value if type(value) in (bool, int, float) else str(value)


class Deployment:
    """The tables of a deployment file, as dicts. Paths are relative to `folder`.

    A plugin may also be given as a module, and the program as a top-level function.
    """

    def __init__(
        self,
        *,
        plugins: Sequence[str | os.PathLike[str] | ModuleType] = (),
        cycle: Table | None = None,
        sources: Sequence[Table] = (),
        series: Sequence[Table] = (),
        exporters: Sequence[Table] = (),
        services: Sequence[Table] = (),
        folder: str | os.PathLike[str] = ".",
    ) -> None:
        tables = {"source": sources, "series": series, "exporter": exporters, "service": services}
        self._data: dict[str, Any] = plain({"plugins": plugins, "cycle": cycle, **tables})
        self._folder = Path(folder).absolute()
        self._file: TomlFile | None = None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a deployment file. It is checked by `check`, `run` and `start`."""
        file = TomlFile(Path(path))
        deployment = cls(folder=file.path.parent)
        deployment._data, deployment._file = plain(file.data), file
        return deployment

    @contextlib.contextmanager
    def _located(self) -> Iterator[None]:
        try:
            yield
        except SettingError as error:
            keys = list(error.keys)
            parts = [f"{self._file.path}:{self._file.line(*keys)}"] if self._file else []
            if len(keys) > 1 and isinstance(keys[1], int) and keys[0] != "plugins":
                table = self._data.get(str(keys[0]), [{}] * (keys[1] + 1))[keys[1]]
                name = table.get("name", table.get("type")) if isinstance(table, dict) else None
                parts.append(f'{keys[0]} "{name}"' if name else f"{keys[0]} {keys[1] + 1}")
                keys = keys[2:]
            if setting := ".".join(key for key in keys if isinstance(key, str)):
                parts.append(setting)
            raise InputError(": ".join([*parts, str(error)])) from None

    def check(self) -> Outline:
        """Validate everything without starting anything. Raises InputError."""
        with self._located():
            size_queues(plan := Plan(self._data, self._folder))
            return plan.outline

    @contextlib.contextmanager
    def _prepared(self) -> Iterator[Run]:
        refuse_while_importing()
        with contextlib.ExitStack() as stack:
            with self._located():
                plan = Plan(self._data, self._folder)
                run = stack.enter_context(prepare(plan, self._file.path if self._file else None))
            yield run

    @contextlib.asynccontextmanager
    async def start(self, duration: str | None = None) -> AsyncIterator[Run]:
        """Run under trio, from the first cycle until the block ends or the deployment does.

        Raises InputError before anything starts, and TaktlogError at the end if the run failed.
        """
        duration_ns = None if duration is None else parse_duration(duration)
        with self._prepared() as run:
            async with supervise(run, duration_ns):
                yield run

    def run(
        self,
        duration: str | None = None,
        on_status: Callable[[dict[str, Any]], None] | None = None,
    ) -> dict[str, Any]:
        """Run to the end, to `duration` or to Ctrl-C or SIGTERM, and return the final status.

        `on_status` is called four times a second, and with the final status even after a failure.
        It must not block: it runs in the loop that drains the queues.
        """
        duration_ns = None if duration is None else parse_duration(duration)

        async def main(run: Run) -> None:
            async with stop_on_signals(run.stop), supervise(run, duration_ns):
                while (status := run.status())["state"] not in ("stopped", "failed"):
                    if on_status:
                        on_status(status)
                    with trio.move_on_after(0.25):
                        await run.wait()

        with self._prepared() as run:
            try:
                trio.run(main, run)
            finally:
                if on_status:
                    on_status(run.status())
            return run.status()
