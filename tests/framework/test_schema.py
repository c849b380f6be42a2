import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from taktlog._layout import Layout


@pytest.mark.parametrize(
    ("written", "spelled"),
    [
        ("lreal", "LREAL"),
        ("REAL[4]", "ARRAY[0..3] OF REAL"),
        ("array [1..2] of string(8)", "ARRAY[0..1] OF STRING[8]"),
    ],
)
def test_types_have_one_spelling(written, spelled):
    assert taktlog.Variable("v", written).type == spelled


@pytest.mark.parametrize("written", ["FLOAT", "REAL[0]", "STRING[70000]", "ARRAY[3..1] OF INT", ""])
def test_bad_types_are_refused(written):
    with pytest.raises(taktlog.InputError, match="type"):
        taktlog.Variable("v", written)


def test_the_star_is_the_only_wildcard():
    schema = taktlog.Schema(dict.fromkeys(["m.a [u1; 1]", "m.a?", "m.b", "io.a"], "REAL"))
    assert schema.match(["io.*", "m.a [u1; 1]", "*"]) == ["io.a", "m.a [u1; 1]", "m.a?", "m.b"]
    assert schema.match(["*.a*1]", "m.a?"]) == ["m.a [u1; 1]", "m.a?"]
    with pytest.raises(taktlog.InputError, match="no variable matches"):
        taktlog.Schema({"a" * 900: "REAL"}).match(["*a" * 40 + "b"])


def test_a_tolerance_by_pattern_spares_counters_and_yields_to_a_name():
    schema = taktlog.Schema({"x": "REAL", "y": "LREAL", "count": "DINT", "raw": "INT"})
    changed = schema.with_tolerances({"y": 0.1, "raw": 2.0, "*": 0.5})
    assert [variable.tolerance for variable in changed.variables] == [0.5, 0.1, None, 2.0]


def image_of(*variables, writable=None):
    layout = Layout(variables)
    names = layout.fields if writable is None else writable
    return taktlog.ProcessImage(layout, bytearray(layout.size), names, 1000), layout


@given(st.text(max_size=12))
def test_text_is_cut_at_a_character_and_counted(text):
    image, layout = image_of(taktlog.Variable("s", "STRING[8]"))
    image["s"] = text
    assert text.startswith(image["s"])
    assert layout.fields["s"].truncations == (len(text.encode()) > 8) == (image["s"] != text)


def test_an_absent_variable_reads_as_its_fallback():
    image, _ = image_of(taktlog.Variable("t", fallback=20.0), taktlog.Variable("a", "BOOL[2]"))
    assert (image["t"], image["a"], image.valid("t")) == (20.0, (False, False), False)
    image["t"] = 0
    assert (image["t"], image.valid("t")) == (0.0, True)
    image["t"] = None
    assert not image.valid("t")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("n", 40_000, r"\(INT\) cannot hold 40000; give a whole number from -32768 to 32767"),
        ("in", 1, "is an input"),
        ("m", 1, "no variable"),
    ],
)
def test_a_wrong_write_says_why(name, value, message):
    image, _ = image_of(taktlog.Variable("n", "INT"), taktlog.Variable("in"), writable=["n"])
    with pytest.raises(taktlog.InputError, match=message):
        image[name] = value
