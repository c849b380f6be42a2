"""50 recorders into three replicas beside bare nats-py, and the unit costs for sizing a plant."""

import asyncio
import functools
import itertools
import shutil
import tempfile
import time
from pathlib import Path

import nats
import psutil
import trio

import taktlog
from integration.benchmarks.datasets import noisy
from integration.benchmarks.harness import medians, report
from integration.collecting import Process, end_index, exporter
from integration.nats_servers import cluster, insist
from taktlog.testing import feed_of
from taktlog_plugins.nats._messages import stream_for, stream_name

RECORDERS = 50
STREAMS = 16
ROUNDS = 3
# Variables, and blocks for each recorder. A block is one second of a 1 ms cycle.
LOADS = [(8, 80), (128, 8)]
_runs = itertools.count()


def backlog(store: Path, variables: int, blocks: int) -> taktlog.Series:
    with taktlog.SeriesWriter(store, "raw") as writer:
        for second in range(blocks):
            writer.append(noisy(second * 1000, 1000, variables, 10**6))
    return taktlog.open(store)["raw"]


def new_machines() -> list[str]:
    """New names, so that the servers take no message for a repeat."""
    run = next(_runs)
    return [f"run{run}-{number}" for number in range(RECORDERS)]


def ours(urls: list[str], series: taktlog.Series, machines: list[str]) -> float:
    """Whole exporters: each reads and checks its blocks, and syncs its cursor."""
    senders = [exporter("nats", servers=urls, machine=name, replicas=3) for name in machines]
    feeds = [feed_of(series, name) for name in machines]

    async def publish():
        # Real recorders share no interpreter. Here, 50 reading threads would fight for its lock.
        trio.to_thread.current_default_thread_limiter().total_tokens = 2
        async with trio.open_nursery() as nursery:
            for sender, feed in zip(senders, feeds, strict=True):
                nursery.start_soon(taktlog.deliver, sender, feed)

    started = time.perf_counter()
    trio.run(publish)
    return time.perf_counter() - started


def bare(urls: list[str], blocks: list[bytes]) -> float:
    """As many connections to the same streams, each awaiting every acknowledgement."""

    async def publish(machine):
        client = await nats.connect(urls)
        jetstream = client.jetstream(timeout=60)
        for data in blocks:
            await jetstream.publish(f"taktlog.{stream_for(machine, STREAMS)}.bare.{machine}", data)
        await client.close()

    async def publish_all():
        await asyncio.gather(*map(publish, new_machines()))

    started = time.perf_counter()
    asyncio.run(publish_all())
    return time.perf_counter() - started


def purge(url: str) -> None:
    for stream in range(STREAMS):
        insist(url, lambda js, stream=stream: js.purge_stream(stream_name(stream)))


def cpu_seconds(*popens) -> float:
    return sum(sum(psutil.Process(popen.pid).cpu_times()[:2]) for popen in popens)


def unit_costs(nodes, series: taktlog.Series, plant: Path) -> dict[str, float]:
    """CPU seconds of one server and of the collector, for all that the recorders publish."""
    urls, servers = [node.url for node in nodes], [node.popen for node in nodes]
    machines, end = new_machines(), series.marks().durable
    with Process(plant.with_suffix(".log"), "collect", "--nats", urls[0], "--into", plant) as c:
        while len(list(plant.glob(".nats/*"))) < STREAMS:
            assert c.popen.poll() is None, c.log.read_text()
            time.sleep(0.1)
        time.sleep(1)
        before = cpu_seconds(*servers), cpu_seconds(c.popen)
        ours(urls, series, machines)
        for machine in machines:
            while end_index(plant / machine) < end:
                time.sleep(0.1)
        server, collector = cpu_seconds(*servers) - before[0], cpu_seconds(c.popen) - before[1]
    shutil.rmtree(plant)
    return {"each of three servers": server / 3, "the collector": collector}


def main(work: Path, nodes) -> None:
    urls = [node.url for node in nodes]
    trio.run(_create_streams, urls, backlog(work / "first", 1, 1))
    for variables, count in LOADS:
        series = backlog(work / f"edge{variables}", variables, count)
        blocks = [block.data for block in series.blocks()]
        messages, size_bytes = RECORDERS * len(blocks), RECORDERS * sum(map(len, blocks))

        def timed(function, *arguments):
            purge(urls[0])
            return function(*arguments)

        seconds = medians(
            ROUNDS,
            ours=lambda series=series: timed(ours, urls, series, new_machines()),
            bare=functools.partial(timed, bare, urls, blocks),
        )
        share, size = seconds["bare"] / seconds["ours"], taktlog.format_size(size_bytes / messages)
        report(
            f"{RECORDERS} recorders into three replicas, messages of {size}",
            f"{size_bytes / seconds['ours'] / 1e6:.1f} MB/s "
            f"(bare nats-py {size_bytes / seconds['bare'] / 1e6:.1f} MB/s): {share:.0%}",
            "at least 50%",
            share >= 0.5,
        )
        for who, spent in timed(unit_costs, nodes, series, work / "plant").items():
            report(
                f"CPU time of {who} for a message of {size}", f"{1000 * spent / messages:.2f} ms"
            )


async def _create_streams(urls: list[str], series: taktlog.Series) -> None:
    names = {stream_for(f"first{n}", STREAMS): f"first{n}" for n in range(500)}
    for name in names.values():
        sender = exporter("nats", servers=urls, machine=name, replicas=3)
        await taktlog.deliver(sender, feed_of(series, name))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder, cluster(Path(folder)) as servers:
        main(Path(folder), list(servers.values()))
