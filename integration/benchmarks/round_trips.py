"""The peer of both buses: bare trio round trips of 14 bytes, over UDP to another process."""

import contextlib
import functools
import sys
import time

import trio

import taktlog
from integration.listeners import listening

_ECHO = """
import sys, trio
async def echo():
    with trio.socket.socket(type=trio.socket.SOCK_DGRAM) as udp:
        await udp.bind(("127.0.0.1", 0))
        print("listening on %s:%d" % udp.getsockname(), file=sys.stderr, flush=True)
        while True:
            await udp.sendto(*await udp.recvfrom(100))
trio.run(echo)
"""


async def _round_trip_ns(address, seconds):
    with trio.socket.socket(type=trio.socket.SOCK_DGRAM) as udp:
        await udp.connect(taktlog.parse_address(address))
        began, trips = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - began) < seconds:
            await udp.send(bytes(14))
            await udp.recv(100)
            trips += 1
    return elapsed / trips * 1e9


@contextlib.contextmanager
def bare_round_trips(seconds):
    """Gives a function that makes round trips for that long, and returns their mean in ns."""
    with listening([sys.executable, "-c", _ECHO]) as (_, address):
        yield functools.partial(trio.run, _round_trip_ns, address, seconds)
