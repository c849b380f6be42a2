"""The conformance suites for what the control process uses: queue and cycle."""

import contextlib
import copy
import itertools
import mmap
import random
import tempfile
import threading
import time
from collections.abc import Callable, Iterator

from taktlog._cycle import Consumer, Cycle, Queue
from taktlog.testing._rules import TIMEOUT_SECONDS, check_settings, require

Put = Callable[[bytes], bool]


@contextlib.contextmanager
def _ends(queue: Queue, capacity: int, record_bytes: int) -> Iterator[tuple[Put, Consumer]]:
    """As in two processes, each end has its own settings object and its own mapping."""
    with tempfile.TemporaryFile() as file:
        file.truncate(queue.size_bytes(capacity, record_bytes))
        yield (
            copy.deepcopy(queue).producer(mmap.mmap(file.fileno(), 0), capacity, record_bytes),
            copy.deepcopy(queue).consumer(mmap.mmap(file.fileno(), 0), capacity, record_bytes),
        )


def _check_against_a_list(put: Put, consumer: Consumer, capacity: int, record_bytes: int) -> None:
    chance, held = random.Random(capacity), list[bytes]()
    require(consumer.available() == 0, "a new queue must be empty")
    for _ in range(200):
        for _ in range(chance.randint(0, capacity + 1)):
            record = chance.choice([bytes(record_bytes), chance.randbytes(record_bytes)])
            has_room = len(held) < capacity
            require(put(record) == has_room, "`put` must refuse a record only when it is full")
            held += [record] * has_room
        require(consumer.available() == len(held), "`available` must count what is not released")
        skip = chance.randint(0, len(held))
        count = chance.randint(0, len(held) - skip)
        in_order = consumer.peek(skip, count) == b"".join(held[skip : skip + count])
        require(in_order, "`peek` must give the records as they were put, in order")
        consumer.release(skip)
        del held[:skip]


def _check_side_by_side(put: Put, consumer: Consumer, record_bytes: int) -> None:
    records = [random.Random(number).randbytes(record_bytes) for number in range(2000)]
    deadline, done = time.monotonic() + TIMEOUT_SECONDS, threading.Event()

    def produce() -> None:
        for record in records:
            while not (done.is_set() or put(record)):
                time.sleep(0.0001)

    producer, taken = threading.Thread(target=produce, daemon=True), b""
    producer.start()
    try:
        while len(taken) < len(records) * record_bytes and time.monotonic() < deadline:
            count = consumer.available()
            taken += consumer.peek(0, count)
            consumer.release(count)
            time.sleep(0.0001)
    finally:
        done.set()
        producer.join(TIMEOUT_SECONDS)
    require(taken == b"".join(records), "with both ends at work, every record must come once")


def check_queue(queue: Queue) -> None:
    """Hold it against a list through many fillings, then run both ends at once."""
    check_settings(queue, Queue)
    require(queue.capacity(1_000_000) >= 1, "`capacity` must be 1 or more")
    for capacity, record_bytes in ((2, 24), (7, 33), (64, 1176)):
        with _ends(queue, capacity, record_bytes) as (put, consumer):
            _check_against_a_list(put, consumer, capacity, record_bytes)
    with _ends(queue, 64, 33) as (put, consumer):
        _check_side_by_side(put, consumer, 33)


def check_cycle(cycle: Cycle) -> None:
    """Take some thirty ticks, one of which overruns. Give it a period of a few milliseconds."""
    check_settings(cycle, Cycle)
    stopped, start_ns = False, time.monotonic_ns()
    ticks, seen = cycle.ticks(lambda: stopped), list[tuple[int, int, int]]()
    for tick in itertools.islice(ticks, 30):
        require(all(type(n) is int for n in tick), "a tick must be three integers")
        number, _, late_ns = tick
        require(number > (seen[-1][0] if seen else -1), "`cycle` must rise from 0")
        require(late_ns >= 0, "`late_ns` must not be negative")
        seen.append(tick)
        if not cycle.simulated:
            due = time.monotonic_ns() - start_ns >= number * cycle.period_ns
            require(due, "a cycle must not start before it is due")
            if len(seen) == 10:
                time.sleep(3.5 * cycle.period_ns / 1e9)
    require(len(seen) == 30, "the ticks must go on until `stopped()` is true")
    stopped = True
    require(
        len(list(itertools.islice(ticks, 2))) < 2, "the ticks must end once `stopped()` is true"
    )
    if cycle.simulated:
        again = list(itertools.islice(cycle.ticks(lambda: False), 30))
        require(again == seen, "a simulated cycle must give the same ticks each time")
    else:
        require(seen[10][0] > seen[9][0] + 1, "periods that were missed must be skipped")
