"""Cut links and killed processes leave the collector's store equal to the sender's."""

import contextlib
import random

import pytest
import trio

import taktlog
from integration.collecting import (
    Process,
    collector,
    contents,
    exporter,
    feed_of,
    record,
    running,
    write_deployment,
)
from taktlog.testing import wait_until
from tests.support import free_port


class Link:
    """A TCP relay that stops at a chosen byte, in whichever direction it travels."""

    def __init__(self, port):
        self._port, self._connections = port, set()
        self._left, self._reached, self._resumed = None, trio.Event(), trio.Event()

    @contextlib.asynccontextmanager
    async def open(self):
        listeners = await trio.open_tcp_listeners(0, host="127.0.0.1")
        async with listeners[0], running(trio.serve_listeners, self._relay, listeners):
            yield f"127.0.0.1:{listeners[0].socket.getsockname()[1]}"

    @contextlib.asynccontextmanager
    async def stopped_after(self, size):
        self._left, self._reached, self._resumed = size, trio.Event(), trio.Event()
        with trio.fail_after(90):
            await self._reached.wait()
        yield
        self._left = None
        self._resumed.set()

    def cut(self):
        for connection in self._connections:
            connection.cancel()

    async def _relay(self, near):
        with contextlib.suppress(OSError):
            async with await trio.open_tcp_stream("127.0.0.1", self._port) as far:
                async with trio.open_nursery() as nursery:
                    self._connections.add(nursery.cancel_scope)
                    nursery.start_soon(self._pump, near, far, nursery.cancel_scope)
                    nursery.start_soon(self._pump, far, near, nursery.cancel_scope)
                self._connections.remove(nursery.cancel_scope)

    async def _pump(self, source, sink, connection):
        with contextlib.suppress(trio.BrokenResourceError):
            async for data in source:
                await (
                    trio.lowlevel.checkpoint_if_cancelled()
                )  # a cut connection's bytes don't count
                if self._left is not None and len(data) >= self._left:
                    passing, self._left, resumed = self._left, 0, self._resumed
                    self._reached.set()
                    await sink.send_all(data[:passing])
                    await resumed.wait()
                    data = data[passing:]
                elif self._left is not None:
                    self._left -= len(data)
                await sink.send_all(data)
        connection.cancel()


async def test_the_link_is_cut_at_100_seeded_bytes(tmp_path):
    series, seeded = record(tmp_path / "edge", 120), random.Random(7)
    block_bytes, port = min(len(block.data) for block in series.blocks()), free_port()
    link, feed = Link(port), feed_of(tmp_path / "edge", live=True)
    async with (
        collector(tmp_path / "plant", "socket", listen=f"127.0.0.1:{port}"),
        link.open() as address,
        running(taktlog.deliver, exporter("socket", address=address, machine="m"), feed, 10**6),
    ):
        for _ in range(100):
            async with link.stopped_after(seeded.randrange(1, 2 * block_bytes)):
                link.cut()
        await wait_until(lambda: feed.index == 36_000)
    assert feed.context.counters["retries"] >= 100
    assert contents(tmp_path / "plant/m") == contents(tmp_path / "edge")


@pytest.mark.parametrize(
    "points", [4, pytest.param(100, marks=[pytest.mark.soak, pytest.mark.timeout(1800)])]
)
async def test_the_link_is_cut_and_both_ends_are_killed(tmp_path, points):
    seeded, port = random.Random(7), free_port()
    link, listen = Link(port), f"127.0.0.1:{port}"
    async with link.open() as address:
        file = write_deployment(tmp_path / "mill7", type="socket", address=address)
        with (
            Process(
                tmp_path / "c.log", "collect", "--listen", listen, "--into", tmp_path / "plant"
            ) as receiver,
            Process(tmp_path / "s.log", "run", file) as sender,
        ):
            faults = [[], [sender], [receiver], [sender, receiver]] * (points // 4)
            seeded.shuffle(faults)
            for victims in faults:
                async with link.stopped_after(seeded.randrange(1, 4000)):
                    await trio.sleep(seeded.choice([0, 0.001, 0.003, 0.01]))  # or while storing
                    for victim in victims:
                        victim.kill()
                    link.cut()
                for victim in victims:
                    await victim.restart()
            async with link.stopped_after(2000):
                pass
            await trio.to_thread.run_sync(sender.stop)
            receiver.stop()
    own = contents(tmp_path / "mill7/store")
    assert own and contents(tmp_path / "plant/mill7") == own
    assert "Traceback" not in receiver.log.read_text() + sender.log.read_text()
    print(f"{points} points, {len(own):,} records")
