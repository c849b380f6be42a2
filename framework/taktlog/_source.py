"""The source extension point."""

import abc
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import attrs

from taktlog._component import Component
from taktlog._reporter import Reporter
from taktlog._schema import Variable

if TYPE_CHECKING:
    from taktlog._batch import Batch

RequestHandler = Callable[[dict[str, Any]], Awaitable[dict[str, Any]]]


class Port(Reporter, abc.ABC):
    """A source's end of the I/O buffers. Names here lack the source's prefix.

    `period_ns` is None in a deployment without a cycle. `armed` is false after a restart of the
    I/O process, and `outputs` then stays empty: set it only on a deliberate reset. Assign
    `on_request` to answer `taktlog.send_request`.
    """

    def __init__(self, name: str, period_ns: int | None, armed: bool) -> None:
        super().__init__()
        self.name, self.period_ns, self.armed = name, period_ns, armed
        self.on_request: RequestHandler | None = None

    @abc.abstractmethod
    def publish(self, values: Mapping[str, Any], time_ns: int | None = None) -> None:
        """One update: these inputs change, and the others hold. None is absent. Never blocks.

        A series that follows the source gets one record, at `time_ns` (default: now). A value
        that does not fit its type is stored as absent and counted as `bad_values`.
        """

    @abc.abstractmethod
    def alive(self) -> None:
        """Say that the values still hold, so that `stale_after` starts again."""

    @abc.abstractmethod
    def invalidate(self) -> None:
        """Make every input absent. It is an update only if one was present."""

    @abc.abstractmethod
    def declare(self, inputs: Sequence[Variable]) -> None:
        """Replace the inputs as series that follow see them. A retyped one becomes absent.

        The cycle keeps the variables of `Source.inputs`.
        """

    @abc.abstractmethod
    def outputs(self, *, even_unarmed: bool = False) -> dict[str, Any]:
        """The outputs of the latest cycle, without those that the program has not written.

        `even_unarmed` is for looking at a variable by which the program asks for the reset.
        """

    @abc.abstractmethod
    def control_age_ns(self) -> int | None:
        """Time since the control task last finished a cycle; None before its first."""

    @abc.abstractmethod
    async def feed(self, batch: "Batch") -> None:
        """For a paced source: queue rows, one for each cycle. Waits while enough are queued."""


@attrs.frozen(kw_only=True)
class Source(Component):
    """Owns variables, and runs in an I/O process of its own.

    Inputs become absent when the source has been silent for `stale_after`. A `paced` source
    instead feeds one row to each executed cycle, the same rows whenever it runs, and the
    deployment ends when its `run` returns.
    """

    stale_after_ns: int = 10**9
    paced: ClassVar[bool] = False
    point: ClassVar[str] = "source"

    def inputs(self) -> Sequence[Variable]:
        """What the source reads. Called before anything starts: raise InputError for bad files."""
        raise NotImplementedError

    def outputs(self) -> Sequence[Variable]:
        """What the control program may write."""
        return ()

    async def run(self, port: Port) -> None:
        """Work until cancelled; cleaning up may then take 3 s. If it raises, it is restarted."""
        raise NotImplementedError
