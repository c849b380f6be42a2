import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from taktlog.pages import Request
from taktlog_plugins.web import _json, _plot, _records

T0, MS = 1_790_000_000_123_456_789, 10**6
LONG, SPIKE, DROP = 600_000, 333_333, 200_000


def write(folder, types, columns, time_ns, index=0, period_ns=MS):
    with taktlog.SeriesWriter(folder, "raw") as writer:
        schema = taktlog.Schema(types, period_ns)
        writer.append(taktlog.Batch.of(schema, columns, time_ns=time_ns, index=index))
    return taktlog.open(folder)


def ask(store, variables, first=None, end=None, handler=_plot.plot, **others):
    times = {"from": first, "to": end}
    query = {key: [str(T0 + at * MS)] for key, at in times.items() if at is not None}
    query |= {"variable": variables} | {key: [str(value)] for key, value in others.items()}
    return json.loads(_json.encode(handler(Request(query=query, store=store))))


@pytest.fixture(scope="module")
def long(tmp_path_factory):
    """A spike, three dropped records, a pause of 50 s, and 30 s of absent values."""
    index = np.delete(np.arange(LONG), [DROP, DROP + 1, DROP + 2])
    times = T0 + (index + 50_000 * (index >= 500_000)) * MS
    load = np.where(index == SPIKE, 500, index % 7)
    columns = {
        "load": np.ma.masked_where((index >= 100_000) & (index < 130_000), load),
        "axes": np.stack([index % 2, -index], axis=1),
        "mode": np.where(index < 300_000, "setup", "auto").astype(object),
    }
    types = {"load": "INT", "axes": "DINT[2]", "mode": "STRING"}
    return write(tmp_path_factory.mktemp("long"), types, columns, times, index)


@given(st.integers(0, SPIKE), st.integers(SPIKE + 1, 10**8), st.integers(1, 500))
def test_a_spike_of_one_cycle_shows_at_its_place_at_any_zoom(long, first, end, pixels):
    answer = ask(long, ["load"], first, end, pixels=pixels, envelope=1)
    showing = [at for at, high in enumerate(answer["variables"][0]["max"]) if high == 500]
    assert (SPIKE - first) * MS // answer["step_ns"] in showing
    assert len(showing) <= 2


@pytest.mark.parametrize(("first", "end"), [(0, SPIKE), (SPIKE + 1, LONG)])
def test_a_spike_just_outside_the_range_does_not_show(long, first, end):
    assert max(filter(None, ask(long, ["load"], first, end, pixels=5)["variables"][0]["max"])) == 6


@pytest.mark.parametrize("pixels", [130, 650])
def test_pauses_and_absent_values_are_gaps_and_drops_are_marked(long, pixels):
    answer = ask(long, ["load", "axes[0]"], 0, 650_000, pixels=pixels)
    step = 650_000 // pixels
    load, axis = ({n for n, v in enumerate(t["min"]) if v is None} for t in answer["variables"])
    pause, absent = (
        set(range(first // step, end // step))
        for first, end in ((500_000, 550_000), (100_000, 130_000))
    )
    assert axis == pause
    assert load <= pause | absent and len(pause | absent) - len(load) <= 2
    assert len(answer["dropped"]) == 1 and abs(answer["dropped"][0] - DROP // step) <= 1
    assert answer["records"] == LONG - 3


def test_an_element_of_an_array_is_plotted_alone(long):
    first, second = ask(long, ["axes[0]", "axes[1]"], pixels=1)["variables"]
    assert (first["min"], first["max"]) == ([0], [1])
    assert (second["min"], second["max"]) == ([1 - LONG], [0])


def test_text_is_the_last_value_of_each_pixel(long):
    answer = ask(long, ["mode"], 200_000, 400_000, pixels=4)
    assert answer["variables"][0]["values"] == ["setup", "setup", "auto", "auto"]


def test_past_the_budget_summaries_stand_in_and_still_show_the_spike(long, monkeypatch):
    monkeypatch.setattr(_plot, "_DECODED_VALUES", 100_000)
    load, mode = ask(long, ["load", "mode"], 0, 480_000, pixels=4000)["variables"]
    assert load["max"][SPIKE // 120] == 500
    assert mode["values"] is None


def test_a_short_range_gives_each_record_and_a_neighbour_on_each_side(long):
    answer = ask(long, ["load", "mode"], SPIKE - 1, SPIKE + 2)
    assert (answer["kind"], answer["records"]) == ("records", 3)
    assert answer["index"] == list(range(SPIKE - 2, SPIKE + 3))
    assert answer["offset_ns"] == [-MS, 0, MS, 2 * MS, 3 * MS]
    assert answer["variables"][0]["values"] == [5, 6, 500, 1, 2]
    assert answer["variables"][1]["values"] == ["auto"] * 5


def test_a_range_without_records_is_empty(long):
    answer = ask(long, ["load"], -(10**6), -5)
    assert (answer["records"], answer["variables"][0]["values"]) == (0, [])


@pytest.mark.parametrize("period_ns", [MS, None])
def test_the_envelope_is_exact_when_the_clock_has_stepped_back(tmp_path, period_ns):
    at = np.concatenate([np.arange(30_000), np.arange(10_000, 25_000)])
    values = np.random.default_rng(1).integers(-(10**6), 10**6, len(at))
    store = write(tmp_path, {"x": "DINT"}, {"x": values}, T0 + at * MS, period_ns=period_ns)
    answer = ask(store, ["x"], 0, 30_000, pixels=100)
    assert answer["variables"][0]["max"] == [values[at // 300 == n].max() for n in range(100)]
    assert answer["variables"][0]["min"] == [values[at // 300 == n].min() for n in range(100)]
    assert answer["dropped"] == []


def test_odd_values_keep_their_meaning(tmp_path):
    types = {"real": "REAL", "big": "ULINT", "flag": "BOOL"}
    columns = {"real": [0.1, np.inf, np.nan, None], "big": [2**64 - 1] * 4, "flag": [1, 0, 0, 0]}
    store = write(tmp_path, types, columns, T0 + np.arange(4) * MS)
    real, big, flag = (trace["values"] for trace in ask(store, list(types))["variables"])
    assert real == [0.1, "Infinity", "NaN", None]
    assert (big[0], flag[:2]) == (2**64 - 1, [True, False])
    real, _, flag = ask(store, list(types), 0, 4, pixels=2)["variables"]
    assert (real["min"], real["max"], flag["max"]) == ([0.1, None], ["Infinity", None], [1, 0])


def test_variables_may_come_go_and_change_type(tmp_path):
    write(tmp_path, {"old": "INT", "x": "STRING"}, {"old": [7], "x": ["a"]}, [T0])
    store = write(tmp_path, {"x": "REAL"}, {"x": [1.5]}, [T0 + MS], index=1)
    assert ask(store, ["old"])["variables"][0]["values"] == [7, None]
    assert ask(store, ["x"])["variables"][0]["values"] == [None, 1.5]
    assert ask(store, ["old", "x"], handler=_records.latest)["values"] == {"old": None, "x": 1.5}


def test_records_show_before_they_are_durable(tmp_path):
    batch = taktlog.Batch.of(taktlog.Schema({"x": "INT[2]"}), {"x": [[1, 2]]}, time_ns=[T0])
    with taktlog.SeriesWriter(tmp_path, "raw") as writer:
        store = taktlog.open(tmp_path)
        assert ask(store, [], handler=_records.latest)["index"] is None
        writer.show(batch)
        assert ask(store, ["x[1]"], 0, 10**6)["variables"][0]["values"] == [2]
        newest = ask(store, ["x[1]", "x"], handler=_records.latest)
    assert (newest["live"], newest["time_ns"]) == (True, T0)
    assert newest["values"] == {"x[1]": 2, "x": [1, 2]}


def test_the_latest_record_is_found_behind_dropped_ones(tmp_path):
    with taktlog.SeriesWriter(tmp_path, "raw") as writer:
        writer.append(taktlog.Batch.of(taktlog.Schema({"x": "INT"}), {"x": [4, 5]}, time_ns=[0, 1]))
        writer.skip_to(5000)
    assert ask(taktlog.open(tmp_path), [], handler=_records.latest)["values"] == {"x": 5}


def test_damage_is_counted_and_the_rest_is_plotted(tmp_path):
    values = np.random.default_rng(1).normal(size=1000)
    write(tmp_path, {"x": "LREAL"}, {"x": values}, T0 + np.arange(1000) * MS)
    (file,) = tmp_path.glob("raw/*.seg")
    store = write(tmp_path, {"x": "LREAL"}, {"x": [3.0]}, [T0 + 1000 * MS], index=1000)
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)
    answer = ask(store, ["x"], 0, 2000)
    assert (answer["damaged_records"], answer["variables"][0]["values"]) == (1000, [3.0])


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_rounding_moves_no_value_by_a_visible_amount(values):
    span = max(values) - min(values)
    moved = np.abs(_json.rounded(np.array(values), span) - values)
    assert (moved <= span / 1000 + np.abs(values) * 1e-15).all()
