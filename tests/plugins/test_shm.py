"""The ring as a weakly ordered CPU may show it: stores arrive late, in part and in any order."""

import mmap
from random import Random

from hypothesis import given
from hypothesis import strategies as st

from taktlog_plugins.shm._plugin import Shm

CAPACITY, SIZE = 5, 40


def record(number):
    return Random(number % 7).randbytes(SIZE)  # a slot often gets what it held a lap before


def memory():
    return mmap.mmap(-1, Shm().size_bytes(CAPACITY, SIZE))


@given(st.integers(0, 10**6))
def test_torn_and_reordered_stores_never_give_a_wrong_record(seed):
    random, (ours, theirs) = Random(seed), (memory(), memory())
    put, consumer = Shm().producer(ours, CAPACITY, SIZE), Shm().consumer(theirs, CAPACITY, SIZE)
    head = range(16)  # the consumer's stores; all others are the producer's
    sent = taken = 0

    def let_through(share):
        for at in range(len(ours)):
            if random.random() < share:
                source, target = (theirs, ours) if at in head else (ours, theirs)
                target[at] = source[at]

    for step in range(60):
        for _ in range(random.randrange(4)):
            sent += put(record(sent))
        let_through(1 if step == 59 else random.choice([0, 0.5, 0.97, 1]))
        count = consumer.available()
        assert consumer.peek(0, count) == b"".join(map(record, range(taken, taken + count)))
        count = count if step == 59 else random.randint(0, count)
        consumer.release(count)
        taken += count
        assert sent - taken <= CAPACITY
    assert taken == sent > CAPACITY


def test_a_full_ring_refuses_and_keeps_what_it_has():
    shared = memory()
    put, consumer = Shm().producer(shared, CAPACITY, SIZE), Shm().consumer(shared, CAPACITY, SIZE)
    assert [put(record(n)) for n in range(7)] == [True] * 5 + [False] * 2
    assert (consumer.available(), consumer.peek(4, 1)) == (5, record(4))
    assert not put(record(0))
    consumer.release(1)
    assert (put(record(0)), put(record(0))) == (True, False)


def test_size_by_time_or_records():
    assert Shm().capacity(125_000) == 80_000
    assert Shm(holds_ns=10**9).capacity(10**6) == 1000
    assert Shm(records=7).capacity(10**6) == 7
