"""Runs the source `opc` and its commands in the test's process."""

import contextlib
from unittest import mock

import trio
import typer

import taktlog
from taktlog.testing import MemoryPort
from taktlog_emulators import sinumerik
from taktlog_plugins.opc import _commands, _connection

COUNTER = "/Channel/Parameter/R[u1,1]"  # its whole part rises by one in every 100 ms
PROGRAM = "/Channel/ProgramInfo/progName[u1]"  # never changes
SPEED = "/Channel/Spindle/actSpeed[u1,1]"
PATIENT = {"timeout": "60s", "stale_after": "60s"}  # so that a loaded machine is no outage


def emulated(**options):
    """A control that skips making a key, unless it is asked for encryption."""
    return sinumerik.serve(**{"encryption": False} | options)


def closing_patiently():
    """A session that a busy host fails to close in time would stay for twice the timeout."""
    return mock.patch.object(_connection, "CLOSE_SECONDS", 60)


@contextlib.asynccontextmanager
async def acquiring(url, folder=".", **settings):
    table = {"type": "opc", "url": url} | PATIENT | settings
    source = taktlog.Plugins(["opc"], folder).build(taktlog.Source, table)
    port = MemoryPort(period_ns=None)
    port.declare(source.inputs())
    with contextlib.nullcontext() if "timeout" in settings else closing_patiently():
        async with trio.open_nursery() as nursery:
            nursery.start_soon(source.run, port)
            yield port
            nursery.cancel_scope.cancel()


def history(port, name):
    """The values that were published for a variable, without the absent ones."""
    return [update[name] for update in port.updates if update.get(name) is not None]


def types(port):
    return {variable.name: variable.type for variable in port.declared}


def is_unbroken(counts):
    whole = [int(count) for count in counts]
    return whole == list(range(whole[0], whole[0] + len(whole)))


async def command(*arguments):
    """Run `taktlog opc ...` in a thread. Its errors are raised."""
    group = typer.main.get_group(_commands.app)
    words = [str(argument) for argument in (*arguments, "--timeout", "60s")]
    with closing_patiently():
        await trio.to_thread.run_sync(lambda: group.main(words, standalone_mode=False))
