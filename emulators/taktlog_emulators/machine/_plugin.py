import itertools
from typing import ClassVar

import attrs

import taktlog
from taktlog import Variable

_ROWS = 4096


@attrs.frozen(kw_only=True)
class Machine(taktlog.Source):
    """An emulated mill: axes, spindle, vibration and a work cycle.

    It moves on by one period in each executed cycle. The part numbered `fault_at`, and then each
    `fault_every`-th, is milled with a chipped tool.
    """

    work_cycle_ns: int = 250_000_000
    fault_at: int | None = None
    fault_every: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(1))
    )
    seed: int = attrs.field(default=0, validator=attrs.validators.ge(0))
    paced: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if self.work_cycle_ns < 10**7:
            raise taktlog.SettingError('must be at least "10ms"', "work_cycle")

    def inputs(self) -> list[Variable]:
        return [
            Variable("part", "DINT"),
            Variable("phase", "USINT"),
            *(Variable(axis, unit="mm") for axis in "xyz"),
            Variable("speed", unit="1/min"),
            Variable("load", unit="%"),
            Variable("vibration", unit="m/s²"),
        ]

    async def run(self, port: taktlog.Port) -> None:
        import numpy as np

        from taktlog_emulators.machine._signals import signals

        assert port.period_ns is not None
        schema, random = taktlog.Schema(self.inputs()), np.random.default_rng(self.seed)
        for first in itertools.count(0, _ROWS):
            time_ns = (first + np.arange(_ROWS)) * port.period_ns
            since = time_ns // self.work_cycle_ns + 1 - (self.fault_at or 2**62)
            faulty = (since >= 0) & (since % (self.fault_every or 2**62) == 0)
            columns = signals(time_ns, self.work_cycle_ns, faulty, random)
            await port.feed(taktlog.Batch.of(schema, columns, time_ns=time_ns))


@taktlog.hookimpl
def taktlog_sources() -> dict[str, type]:
    return {"machine": Machine}
