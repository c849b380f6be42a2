"""Emulated BITBUS nodes and their master on one line, and cell files for them."""

import contextlib
import functools

import attrs
import trio

from taktlog.hdlc import SDLC
from taktlog_emulators.bitbus import serve
from taktlog_emulators.line import End, Line
from taktlog_plugins.bitbus import Cell, Master


@attrs.define
class Rig:
    line: Line
    near: End
    far: End
    nursery: trio.Nursery
    master: Master = None
    sent: list[str] = attrs.Factory(list)  # the bodies of the master's frames

    @property
    def counters(self):
        return self.master.reporter.counters

    @property
    def alarms(self):
        return self.master.reporter.alarms


@attrs.define
class _Noting:
    link: object
    sent: list[str]

    def __getattr__(self, name):
        return getattr(self.link, name)

    async def send(self, frame):
        self.sent.append(SDLC.unwrap(frame).hex(" "))
        await self.link.send(frame)


@contextlib.asynccontextmanager
async def devices(run, noise=None, capture=None):
    """`run(link)` at the far end of a line. A list of nodes stands for serving them."""
    run = functools.partial(serve, nodes=run) if isinstance(run, list) else run
    line = Line(noise=noise)
    near, far = line.end(capture=capture), line.end()
    async with far.listen() as link, trio.open_nursery() as nursery:
        nursery.start_soon(run, link)
        yield Rig(line, near, far, nursery)
        nursery.cancel_scope.cancel()


@contextlib.asynccontextmanager
async def bus(run, noise=None, capture=None, **settings):
    """As `devices`, with a master at the near end."""
    async with devices(run, noise, capture) as rig, rig.near.connect() as link:
        rig.master = Master(_Noting(link, rig.sent), **settings)
        yield rig


def ring_text(nodes, messages, period="100ms", length=1):
    """Message k copies `out<k>` of one node to `in<k>` of the next, round and round the nodes."""
    variables = {address: [] for address in range(1, nodes + 1)}
    text = ""
    for k in range(messages):
        source, sink = k % nodes + 1, (k + 1) % nodes + 1
        for node, name, base in ((source, "out", 0x1000), (sink, "in", 0x8000)):
            address = base + k * length
            variables[node].append(f'{{name="{name}{k}", address={address}, length={length}}}')
        text += f'[[message]]\nsource="n{source}.out{k}"\nsink="n{sink}.in{k}"\nperiod="{period}"\n'
    for address, own in variables.items():
        text += f'[[node]]\nname="n{address}"\naddress={address}\nvariables=[{",".join(own)}]\n'
    return text


def ring(*arguments, **options):
    return Cell("ring.toml", ring_text(*arguments, **options))
