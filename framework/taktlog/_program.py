"""The user's control program: its view of the variables, and how it is loaded."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from taktlog._errors import InputError, suggest
from taktlog._layout import REJECTED, Layout
from taktlog._modules import import_user_module
from taktlog._schema import Variable, as_variables

_Function = TypeVar("_Function", bound=Callable[..., object])
_SUSPENDING = inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction


def declares(variables: Iterable[Variable] | Mapping[str, str]) -> Callable[[_Function], _Function]:
    """Give a program variables of its own. They start at their fallback and hold until written."""
    declared = as_variables(variables)

    def mark(function: _Function) -> _Function:
        function.__dict__["taktlog_variables"] = declared + declared_by(function)
        return function

    return mark


def declared_by(function: object) -> tuple[Variable, ...]:
    return getattr(function, "taktlog_variables", ())


def load_program(reference: str, folder: Path) -> Callable[["ProcessImage"], object]:
    module_name, _, name = reference.rpartition(":")
    if not module_name:
        raise InputError(f'"{reference}" names no function; write it as "control.py:step"')
    module = import_user_module(module_name, folder)
    function: Callable[[ProcessImage], object] | None = getattr(module, name, None)
    if not callable(function):
        known = [
            n for n, f in vars(module).items() if getattr(f, "__module__", 0) == module.__name__
        ]
        raise InputError(f'{module_name} has no "{name}"; {suggest(name, known, "functions")}')
    if any(suspends(function) for suspends in _SUSPENDING):
        raise InputError(f"{name} must run to its end in each cycle; remove `async` and `yield`")
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        raise InputError(f"{name} must take the process image: `def {name}(image):`") from None
    return function


class ProcessImage:
    """The variables as a program sees them in one cycle: `image["name"]` reads and writes.

    An absent variable reads as its fallback. Writing None makes one absent. An array reads as a
    tuple and is written whole. `cycle` and `time_ns` are those of the record being made.
    """

    def __init__(
        self, layout: Layout, row: bytearray, writable: Iterable[str], period_ns: int | None
    ) -> None:
        self.cycle = self.time_ns = 0
        self.period_ns = period_ns
        self.stopped = False
        self._fields, self._row = layout.fields, row
        self._readers = {name: field.reader(row) for name, field in layout.fields.items()}
        self._writers = {name: layout.fields[name].writer(row) for name in writable}

    def __getitem__(self, name: str) -> Any:
        try:
            value, present = self._readers[name]()
        except KeyError:
            raise self._unknown(name) from None
        return value if present else self._fields[name].fallback

    def __setitem__(self, name: str, value: Any) -> None:
        try:
            write = self._writers[name]
        except KeyError:
            raise self._unknown(name) from None
        if value is None:
            self._fields[name].clear(self._row)
            return
        try:
            write(value)
        except REJECTED:
            field = self._fields[name]
            raise InputError(
                f'"{name}" ({field.variable.type}) cannot hold {value!r:.60}; give {field.holds}'
            ) from None

    def _unknown(self, name: str) -> InputError:
        if name in self._fields:
            return InputError(f'"{name}" is an input; a program cannot write it')
        return InputError(f'no variable "{name}"; {suggest(name, self._fields, "variables")}')

    def valid(self, name: str) -> bool:
        """Whether a variable has a value."""
        if name not in self._fields:
            raise self._unknown(name)
        return self._row[self._fields[name].end - 1] != 0

    def stop(self) -> None:
        """End the deployment, in order, after this cycle."""
        self.stopped = True
