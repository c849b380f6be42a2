import itertools
import math

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from taktlog_plugins.monitor import _frames
from taktlog_plugins.monitor._frames import MarkerWatch, cut
from taktlog_plugins.monitor._measures import STATISTICS, Signal, measure
from taktlog_plugins.monitor._recipe import Framing
from tests.plugins.monitor.support import MS, batch_of

COUNTER, FLAG = Framing(frame="m", marks="counter"), Framing(frame="m", marks="flag")


def spans(batch, framing):
    return [(f.span.name, f.span.first_index, f.span.end_index) for f in cut([batch], framing)]


def measured(batch, subframe=None, period_ns=MS):
    return [measure(frame, (Signal("x"),), subframe, period_ns) for frame in cut([batch], COUNTER)]


@pytest.mark.parametrize(
    ("marker", "framing", "expected"),
    [
        ([7, 7, 8, 8, 8, 3], COUNTER, [(7, 0, 2), (8, 2, 5), (3, 5, 6)]),
        ([7.0, 7.0, 8.0], COUNTER, [(7, 0, 2), (8, 2, 3)]),
        ([0.5, 0.5, 1.5], COUNTER, [(0, 0, 2), (1, 2, 3)]),
        (["a", "a", "b"], COUNTER, [("a", 0, 2), ("b", 2, 3)]),
        ([7, None, 7, None, 8], COUNTER, [(7, 0, 3), (8, 4, 5)]),
        ([7.0, math.nan, 7.0], COUNTER, [(7, 0, 3)]),
        ([True, False, True, True, False, True], FLAG, [(0, 0, 1), (1, 2, 4), (2, 5, 6)]),
        ([0, 24, None, 24, 0], FLAG, [(0, 1, 4)]),
        ([1] * 5, Framing(window_ns=2 * MS), [(0, 0, 2), (1, 2, 4), (2, 4, 5)]),
    ],
)
def test_what_marks_a_frame(marker, framing, expected):
    assert spans(batch_of(m=marker), framing) == expected


def test_windows_go_by_time_where_there_is_no_cycle():
    batch = batch_of(period_ns=None, index=[0, 1, 5, 6, 7], m=[1] * 5)
    assert spans(batch, Framing(window_ns=3 * MS)) == [(0, 0, 2), (1, 5, 6), (2, 6, 8)]


def test_a_run_ends_its_frame_and_the_next_run_does_not_repeat_it():
    batch = batch_of(m=[1, 2, 2, 2, 3, 3], cycle=[0, 1, 2, 0, 1, 2])
    assert spans(batch, COUNTER) == [(1, 0, 1), (2, 1, 3), (3, 4, 6)]


@pytest.mark.parametrize(
    ("values", "marks"),
    [
        ([0, 1, 0, 1, 0, 1], "flag"),
        ([24.0, 0.0], "flag"),
        ([0, 1, 2], "counter"),
        ([1, 2, 1, 2], "counter"),
    ],
)
def test_a_flag_is_told_from_a_counter(values, marks):
    watch = MarkerWatch("m")
    for value in values:
        watch.feed(batch_of(m=[value, value]))
    assert watch.marks == marks


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 1, 1, 1, 1, 2, None]), st.integers(1, 3)), min_size=1
    ),
    st.sets(st.integers(1, 40)),
    st.sampled_from([COUNTER, FLAG, Framing(window_ns=15 * MS)]),
)
def test_frames_do_not_depend_on_batches(records, cuts, framing):
    marker, steps = zip(*[(1, 1), *records], strict=True)
    batch = batch_of(m=marker, index=np.cumsum(steps).tolist())
    parts = [batch.take(slice(*pair)) for pair in itertools.pairwise([0, *sorted(cuts), None])]

    def frames(batches):
        found = cut(batches, framing)
        return [(attrs.evolve(f, records=None), f.records.index.tolist()) for f in found]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_frames, "MAX_VALUES", 16)
        assert frames(parts) == frames([batch])


def test_an_endless_frame_is_thinned_and_keeps_its_duration(monkeypatch):
    monkeypatch.setattr(_frames, "MAX_VALUES", 500)
    (frame,) = measured(batch_of(m=[1] * 1600, x=[2.0] * 1600))
    assert (frame.stride, frame.lost_records) == (16, 0)
    assert frame.phases[""].duration == pytest.approx(1.6)


def test_statistics_match_their_definitions():
    x = [1.0, 2.0, 4.0, 9.0]
    (frame,) = measured(batch_of(m=[1] * 4, x=x))
    assert dict(zip(STATISTICS, frame.phases[""].statistics[:, 0], strict=True)) == pytest.approx(
        {
            "mean": 4,
            "std": 9.5**0.5,
            "min": 1,
            "max": 9,
            "roughness": np.std([1, 2, 5]),
            "trend": 3 * np.polyfit(range(4), x, 1)[0],
            "skewness": 22.5 / 9.5**1.5,
            "kurtosis": 180.5 / 9.5**2 - 3,
        }
    )


def test_absent_and_infinite_values_are_not_averaged_in():
    (frame,) = measured(batch_of(m=[1] * 5, x=[4.0, None, math.inf, math.nan, 6.0]))
    assert frame.phases[""].statistics[:4, 0].tolist() == [5, 1, 4, 6]
    assert frame.phases[""].holes[0] == pytest.approx(3 / 5)


def test_dropped_records_count_in_the_duration():
    batch = batch_of(index=[0, 1, 5, 6, 9], m=[1] * 5, p=[0, 0, 0, 0, 1], x=[1.0] * 5)
    (frame,) = measured(batch, "p")
    assert frame.lost_records == 5
    assert frame.phases["0"].duration == pytest.approx(0.007)
    assert frame.phases["0"].unrecorded == pytest.approx(0.003)


def test_a_phase_that_comes_twice_is_pooled():
    (frame,) = measured(
        batch_of(m=[1] * 4, p=["in", "hold", "in", "in"], x=[1.0, 9.0, 2.0, 3.0]), "p"
    )
    assert list(frame.phases) == ["in", "hold"]
    assert frame.phases["in"].statistics[0, 0] == 2
    assert frame.phases["in"].duration == pytest.approx(0.003)
