"""A file that cannot be read gets a `PatternsError` with the place and the cause."""

import gzip
import random
import re
import tracemalloc
from contextlib import suppress

import pytest
from nl_files import EVERYTHING, as_binary, saved, with_objective

import pyomo_patterns as pp

FORMS = {
    "text": EVERYTHING.encode(),
    "binary": as_binary(EVERYTHING),
    "gzipped": gzip.compress(EVERYTHING.encode(), mtime=0),
}


def refusal(path):
    with pytest.raises(pp.PatternsError) as caught:
        pp.read(path)
    message = str(caught.value)
    assert message.isprintable()
    return message


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("o41\n", "o99\n", "unknown operator o99"),
        ("o41\n", "o56\n", r"o56 \(precision\) is not supported"),
        ("o41\n", "o22\n", "expected a number, but .* gives a condition"),
        ("o41\n", "f0 1\n", "imported functions"),
        ("S0 4", "F0 0 -1 gsl_sf_gamma\nS0 4", "imported function 'gsl_sf_gamma'"),
        ("2 -9.0\n", "5 1 8\n", "constraint 2 complements an unknown variable"),
        (" 7 5 2 1 1", " 7 5 2 1 1 3", "logical constraints"),
        (" 1 1 0 1 1", " 9 1 0 1 1", "integer and nonlinear variables"),
        ("v3\n", "v9\n", "variable 9 is neither declared nor defined"),
        ("v0\ns2", "v7\ns2", "variable 7 is neither declared nor defined"),
        ("6 0.125", "-1 0.125", "no variable -1"),
        ("C4\n", "C3\n", "C3 appears twice"),
        ("C4\n", "C5\n", "no constraint 5"),
        ("O1 0", "O1 2", "sense"),
        ("n1.5", "n1,5", "expected a number, but found '1,5'"),
        ("n1.5", "n1_5", "expected a number"),
        ("n1.5", "n1 500", "unexpected '500'"),
        ("n1.5", "nNaN", "finite"),
        ("n1.5", "n1e999", "finite"),
        ("6 0.125", "6", "too few fields"),
        ("2 0.0\n", "2 inf\n", "variable 2 has an infinite bound on the wrong side"),
        ("d1\n", "\x1b1\n", "expected a segment"),
    ],
)
def test_an_error_names_its_line_and_cause(tmp_path, old, new, cause):
    line = EVERYTHING.count("\n", 0, EVERYTHING.index(old)) + 1
    message = refusal(saved(tmp_path, EVERYTHING.replace(old, new, 1)))
    assert re.search(rf"model\.nl, line {line}: .*{cause}", message)


def test_an_error_in_a_binary_file_names_its_byte(tmp_path):
    data = as_binary(EVERYTHING.replace("o41\n", "o99\n"))
    offset = data.index(b"o" + (99).to_bytes(4, "little"))
    assert f"byte {offset}: unknown operator o99" in refusal(saved(tmp_path, data))


@pytest.mark.parametrize(
    "constant", ["o3 n1 n0", "o3 v0 n0", "o43 n-1", "o5 n-8 n0.5", "o44 n1e4", "o2 n1e200 n1e200"]
)
def test_a_constant_without_a_value_is_refused(tmp_path, constant):
    message = refusal(saved(tmp_path, with_objective(f"o0 v1 {constant}")))
    assert re.search("after line 11: .* has no finite real value", message)


def test_a_header_that_would_shift_the_integers_is_refused(tmp_path):
    text = EVERYTHING.replace(" 3 4 1", " 2 3 1")  # neither the blocks' ends nor their sizes
    assert "which variables are integers" in refusal(saved(tmp_path, text))


@pytest.mark.parametrize(
    "content",
    [b"", b"minimize\n obj: x\n", b"general\n", b"binary\n x\n", b'{"a": 1}', b"\x89PNG\r\n\x1a\n"],
)
def test_a_foreign_file_is_called_so(tmp_path, content):
    assert "line 1: this is not an .nl file" in refusal(saved(tmp_path, content))


def test_a_path_that_is_no_file_is_refused(tmp_path):
    assert "Cannot read" in refusal(tmp_path / "absent.nl")
    assert "Cannot read" in refusal(tmp_path)
    assert "Expected the path" in refusal(None)


@pytest.mark.parametrize("count", [6, 12])
def test_names_of_another_model_are_refused(tmp_path, count):
    saved(tmp_path, "".join(f"v{number}\n" for number in range(count)), "model.col")
    assert re.search(r"model\.col has too \w+ names", refusal(saved(tmp_path, EVERYTHING)))


@pytest.mark.parametrize("form", FORMS)
def test_a_file_cut_anywhere_is_refused(tmp_path, form):
    data = FORMS[form]
    end = len(data) - len("1.75\n") * (form == "text")
    for length in range(len("g3 1 1 0"), end):
        assert "truncated" in refusal(saved(tmp_path, data[:length])), length


def test_a_last_number_that_may_be_cut_is_read_with_a_warning(tmp_path, caplog):
    assert "11.75*" in str(pp.read(saved(tmp_path, EVERYTHING.rstrip())).objective[1].expr)
    assert "no line end after its last number" in caplog.text


@pytest.mark.parametrize("form", [str.encode, as_binary, lambda t: gzip.compress(t.encode())])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" 7 5 2", " 1000000000 5 2"),
        (" 7 5 2", " 7 1000000000 2"),
        (" 7 5 2", " 7 5 1000000000"),
        ("o54\n3", "o54\n1000000000"),
        ("J3 3", "J3 1000000000"),
        ("k6", "k1000000000"),
    ],
)
def test_a_claim_of_a_billion_takes_no_memory(tmp_path, form, old, new):
    path = saved(tmp_path, form(EVERYTHING.replace(old, new)))
    tracemalloc.start()
    try:
        refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def mutated(draw, data):
    for _ in range(draw.randint(1, 3)):
        start, source = draw.randrange(len(data)), draw.randrange(len(data))
        pieces = [b"", draw.randbytes(1), b"%d" % draw.randint(-2, 80), data[source : source + 9]]
        data = data[:start] + draw.choice(pieces) + data[start + draw.choice([0, 1, 1, 4]) :]
    return data


@pytest.mark.parametrize("form", FORMS)
def test_damage_raises_nothing_but_our_error(tmp_path, form):
    draw, refused = random.Random(0), 300
    for _ in range(refused):
        with suppress(pp.PatternsError):
            pp.read(saved(tmp_path, mutated(draw, FORMS[form])))
            refused -= 1
    assert refused > 150
