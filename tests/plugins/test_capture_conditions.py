import re
from pathlib import Path

import hypothesis.strategies as st
import pytest
from hypothesis import given

import taktlog
from taktlog import Batch, Schema
from taktlog_plugins.capture._trigger import Place, Trigger

TYPES = {"a": "LREAL", "b": "INT", "on": "BOOL", "m.axes": "REAL[2]", "phase": "STRING"}
ODD = '+/Nck/!SD/x [u1; "1"]'
COLUMNS = {
    "a": [1.0, 2.5, None, float("nan")],
    "b": [0, 5, 5, -3],
    "on": [True, False, True, None],
    "m.axes": [[0, 0.1], [1, 0], None, [0, 0.1]],
    "phase": ["cut", "it's", "", None],
    ODD: [0, 0, 1, 0],
}
BATCH = Batch.of(Schema(TYPES | {ODD: "ULINT"}), COLUMNS, time_ns=range(4))


def plan(schema, follows=None):
    return taktlog.SeriesPlan(schema, taktlog.Storage(path=Path("s")), follows)


PLANS = {
    "raw": plan(BATCH.schema),
    "monitor.verdicts": plan(Schema({"abnormal": "BOOL", "a": "BOOL", "twice": "INT"})),
    "other": plan(Schema({"twice": "INT"})),
    "updates": plan(Schema({}), follows="cnc"),
}


def rows_where(text):
    trigger = Trigger(text, "raw", PLANS)
    columns = {name: place.column(BATCH) for name, place in trigger.places.items()}
    return trigger.evaluate(columns, len(BATCH))[0].nonzero()[0].tolist()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a>1", [1]),
        ("1 <= a", [0, 1]),
        ("a != 1", [1, 3]),
        ("not a == 1", [1, 3]),
        ("a < b", [1]),
        ("b == -3 or b==16#5 and on", [2, 3]),
        ("(b == -3 OR b == 5) AND NOT on", [1]),
        ("a > 9 or b == 5", [1, 2]),
        ("not (a > 0 and b == 0)", [1, 2, 3]),
        ("on == true", [0, 2]),
        ("on < 99999999999999999999 and b < 1e300", [0, 1, 2]),
        ("m.axes[1] == 0.1", [0, 3]),
        ("m.axes[0] > 1e300", []),
        ("phase == 'it''s' or phase == \"cut\"", [0, 1]),
        ("phase != ''", [0, 1]),
        ('"+/Nck/!SD/x [u1; ""1""]" > -1 and "b" == 5', [1, 2]),
    ],
)
def test_truth(text, rows):
    assert rows_where(text) == rows


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("a", Place("raw", "a")),
        ("abnormal", Place("monitor.verdicts", "abnormal")),
        ("monitor.verdicts.a", Place("monitor.verdicts", "a")),
        ("cnc./Channel/x[1]", Place("updates", "cnc./Channel/x[1]")),
    ],
)
def test_where_a_name_is_found(name, place):
    assert Trigger(f"{name} > 0", "raw", PLANS).places == {name: place}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "column 1: expected a name, a number or 'text', got the end"),
        ("a = 1", "column 3: expected `and`, `or` or the end, got =; write =="),
        ("a > 1 && on", "write and"),
        ("1 < a < 3", "column 7: expected `and`, `or` or the end, got <; write a range as"),
        ("a - b > 1", "has no arithmetic"),
        ("a > 1,5", "write 1,5 with a decimal point"),
        ("(a > 1", "expected a closing )"),
        ('"a > 1', "not closed"),
        ("m.axis > 1", 'did you mean "m.axes"'),
        ("m.axes > 1", "is an array"),
        ("m.axes[2] > 1", "no variable"),
        ("phase > 1", "compares text with a number"),
        ("twice > 1", '"monitor.verdicts.twice" or "other.twice"'),
        ("1 < 2", "no variable; name one"),
        ("__import__('os').system('true')", "column 11"),
        ("(" * 5000 + "a", "nested more than 32"),
        ("not " * 4000 + "a", "nested more than 32"),
        ("a" * 20_000, "the limit is 16384"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes(text, message):
    with pytest.raises(taktlog.InputError, match=re.escape(message)):
        Trigger(text, "raw", PLANS)


comparisons = st.builds(
    "{} {} {}".format,
    st.just("b"),
    st.sampled_from(["<", "<=", ">", ">=", "==", "!="]),
    st.sampled_from(["-3", "0", "4.5", "5", "b"]),
)
conditions = st.recursive(
    comparisons,
    lambda inner: (
        st.builds("not {}".format, inner)
        | st.builds("({})".format, inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner)
    ),
    max_leaves=8,
)


@given(conditions)
def test_precedence_is_that_of_python(text):
    assert rows_where(text) == [row for row, b in enumerate(COLUMNS["b"]) if eval(text, {"b": b})]


@given(st.lists(st.sampled_from([*TYPES, *"()\"'<=!&1 ", " or ", "not ", "==", "\0"])).map("".join))
def test_any_text_is_a_condition_or_a_clear_error(text):
    try:
        assert set(rows_where(text)) <= {0, 1, 2, 3}
    except taktlog.InputError as error:
        assert str(error)
