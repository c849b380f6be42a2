"""A three-node cluster loses a stream's leader, and then the collector is killed."""

import asyncio
import contextlib
import random

import pytest
import trio

import taktlog
from integration.collecting import (
    Process,
    contents,
    end_index,
    exporter,
    feed_of,
    record,
    records,
    running,
    write_deployment,
)
from integration.nats_servers import cluster, insist
from taktlog.testing import wait_until
from taktlog_plugins.nats._messages import stream_for, stream_name

PATIENCE_SECONDS = 120


async def leader_of(stream, nodes):
    """Once the followers are up to date."""

    async def find(jetstream):
        while True:
            peers = (await jetstream.stream_info(stream)).cluster
            if peers.leader and all(replica.current for replica in peers.replicas):
                return nodes[peers.leader]
            await asyncio.sleep(0.1)

    url = next(node.url for node in nodes.values() if node.popen.poll() is None)
    return await trio.to_thread.run_sync(insist, url, find)


async def until_collected(plant, own_stores):
    """Wait until the collector has all that the machines have now, and a record more."""
    goals = {name: end_index(store) + 1 for name, store in own_stores.items()}
    await wait_until(
        lambda: all(end_index(plant / name) >= goal for name, goal in goals.items()),
        PATIENCE_SECONDS,
    )


async def keep_recording(store):
    with taktlog.SeriesWriter(store, "raw") as writer:
        while True:
            await trio.to_thread.run_sync(writer.append, records(writer.next_index, 20))
            await trio.sleep(0.2)


@pytest.mark.parametrize(
    ("machines", "rounds"),
    [(3, 1), pytest.param(12, 8, marks=[pytest.mark.soak, pytest.mark.timeout(1800)])],
)
async def test_leader_and_collector_are_killed(tmp_path, machines, rounds):
    """One machine is a whole deployment; the others are exporters in this process."""
    seeded, plant = random.Random(10), tmp_path / "plant"
    stores = {f"mill{n}": tmp_path / f"mill{n}" / "store" for n in range(machines)}
    simulated = dict(list(stores.items())[1:])
    async with contextlib.AsyncExitStack() as stack:
        nodes = await trio.to_thread.run_sync(stack.enter_context, cluster(tmp_path))
        urls = [node.url for node in nodes.values()]
        settings = {"servers": urls, "replicas": 3, "streams": 2}
        file = write_deployment(tmp_path / "mill0", type="nats", **settings)
        deployment = stack.enter_context(Process(tmp_path / "run.log", "run", file))
        collector = stack.enter_context(
            Process(tmp_path / "collect.log", "collect", "--nats", ",".join(urls), "--into", plant)
        )
        for name, store in simulated.items():
            record(store, 1)
            # One URL is enough: the others are learnt from the cluster.
            sender = exporter("nats", **{**settings, "servers": urls[0]}, machine=name)
            feed = feed_of(store, live=True)
            await stack.enter_async_context(running(taktlog.deliver, sender, feed))
        async with trio.open_nursery() as recording:
            for store in simulated.values():
                recording.start_soon(keep_recording, store)
            leader = None
            for _ in range(rounds):
                if leader:
                    await trio.to_thread.run_sync(leader.start)
                await until_collected(plant, stores)
                stream = stream_name(stream_for(seeded.choice(list(stores)), 2))
                leader = await leader_of(stream, nodes)
                leader.kill()
                await until_collected(plant, stores)
                await trio.sleep(seeded.random() / 5)
                collector.kill()
                await collector.restart()
            await until_collected(plant, stores)
            recording.cancel_scope.cancel()
        await trio.to_thread.run_sync(deployment.stop)
        await wait_until(
            lambda: all(end_index(plant / n) == end_index(store) for n, store in stores.items()),
            PATIENCE_SECONDS,
        )
        collector.stop()
    for name, store in stores.items():
        assert contents(plant / name) == contents(store)
    assert "Traceback" not in collector.log.read_text() + deployment.log.read_text()
    print(f"{rounds} rounds, {sum(map(end_index, stores.values())):,} records")
